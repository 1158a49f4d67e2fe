"""`files/` holds what release 0.1.0 wrote, and `outputs.npz` in it what that release computed from them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import keras_pae as kp

FILES = Path(__file__).with_name("files")


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FILES, tmp_path / "files"))


@pytest.fixture(scope="session")
def outputs():
    with np.load(FILES / "outputs.npz") as stored:
        return dict(stored)


@pytest.fixture(scope="session")
def sets():
    """The training set and the test set of every stored model."""
    return kp.load_snapshots(FILES / "wave.npz").split(48)


@pytest.fixture(scope="session")
def assert_as_released(outputs, sets):
    """Checks that a model computes what the stored one of that name did, up to float32's round-off."""

    def check(model, name):
        latent = model.encode(sets[1].values)
        found = {
            "latent": latent,
            "memberships": model.cluster(latent),
            "states": model.decode(latent),
            "vertices": model.vertices,
        }
        for key, value in found.items():
            np.testing.assert_allclose(value, outputs[f"{name}:{key}"], atol=1e-4, err_msg=key)

    return check
