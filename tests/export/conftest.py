import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import keras_pae as kp

CONSUMERS = Path(__file__).resolve().parents[2] / "export"
WITHOUT = """
import runpy, sys
sys.modules.update(dict.fromkeys(sys.argv[1].split(",")))  # importing these now fails
sys.argv = sys.argv[2:]
runpy.run_path(sys.argv[0], run_name="__main__")
"""


@pytest.fixture(scope="session")
def exported(trained, tmp_path_factory):
    """The export of `trained`. Tests must not change it."""
    folder = tmp_path_factory.mktemp("export") / "exported"
    kp.export.export_model(trained, folder)
    return folder


@pytest.fixture(scope="session")
def states(wave):
    """Snapshots that the models were not trained on."""
    return np.asarray(wave.values[90:], np.float32)


@pytest.fixture(scope="session")
def difference():
    """The largest relative difference of a row."""

    def measure(found, expected):
        expected = np.asarray(expected, float)
        assert np.shape(found) == expected.shape
        return np.max(np.linalg.norm(found - expected, axis=-1) / np.linalg.norm(expected, axis=-1))

    return measure


@pytest.fixture
def consume(states, tmp_path):
    """Runs a script of `export/` on `states`, in a process that cannot import the named packages."""

    def run(script, source, without):
        np.save(tmp_path / "states.npy", states)
        arguments = [without, CONSUMERS / script, source, tmp_path / "states.npy", tmp_path / "result.npz"]
        done = subprocess.run([sys.executable, "-c", WITHOUT, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        with np.load(tmp_path / "result.npz") as result:
            return dict(result)

    return run
