import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter, OpResolverType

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
def pin(wave):
    """Trains a model with a target state a little."""

    def train(encoder):
        target = wave.values.mean(axis=0) + 0.1 * wave.values[0]
        model = kp.PolytopicAutoencoder.from_snapshots(wave[:90], 3, 3, encoder, target=target)
        kp.fit_stages(model, wave[:90], epochs=(0, 0, 2), recipe=kp.Recipe(blend=0), verbose=False)
        return model

    return train


@pytest.fixture(scope="session")
def pinned(pin):
    """A modal model with a target state. Tests must not change it."""
    return pin("modal")


@pytest.fixture(scope="session")
def is_target(pinned):
    """Whether a state is the target, to the rounding of float32."""
    limit = 4 * np.finfo(np.float32).eps * np.linalg.norm(pinned.target)
    return lambda state: np.linalg.norm(state - pinned.target) < limit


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


def functions_of(folder):
    """Each signature, and each TFLite file with and without XNNPACK, after its entry in the manifest."""
    manifest = json.loads((folder / "manifest.json").read_text())
    loaded = tf.saved_model.load(str(folder / "saved_model" / str(manifest["version"])))
    for name, entry in manifest["saved_model"]["signatures"].items():
        yield entry, loaded.signatures[name]
    for name, entry in manifest["tflite"].items():
        for kernels in (OpResolverType.AUTO, OpResolverType.BUILTIN_WITHOUT_DEFAULT_DELEGATES):
            interpreter = Interpreter(str(folder / name), experimental_op_resolver_type=kernels)
            yield entry, interpreter.get_signature_runner()


@pytest.fixture(scope="session")
def check_guards():
    """Gives every function of an export no rows, and rows with one bad entry among good ones."""

    def check(folder, inputs):
        for entry, function in functions_of(folder):
            source, result = entry["input"], entry["output"]
            rows = np.array(inputs[source["name"]][:6], np.float32)
            assert function(**{source["name"]: rows[:0]})[result["name"]].shape == (0, result["shape"][1])
            clean = np.array(function(**{source["name"]: rows})[result["name"]])
            rows[0, 0], rows[2, -1], rows[3, 0], rows[4] = np.nan, np.inf, -np.inf, np.nan
            found = np.array(function(**{source["name"]: rows})[result["name"]])
            assert np.isnan(found[[0, 2, 3, 4]]).all() and np.isfinite(clean).all()
            np.testing.assert_array_equal(found[[1, 5]], clean[[1, 5]])

    return check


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
