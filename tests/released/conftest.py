"""Each folder of `files/` holds what a release wrote, and in `outputs.npz` what it computed from that.

A test runs for every release, unless it parametrizes `release` itself.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest

import keras_pae as kp

FILES = Path(__file__).with_name("files")


@pytest.fixture(params=["51b3be7", "cece369"])
def release(request):
    return request.param


@pytest.fixture(autouse=True)
def in_a_copy(release, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(FILES / release, tmp_path / "files"))


@pytest.fixture
def outputs(release):
    with np.load(FILES / release / "outputs.npz") as stored:
        return dict(stored)


@pytest.fixture
def sets(release):
    """The training set and the test set of every stored model."""
    return kp.load_snapshots(FILES / release / "wave.npz").split(48)


@pytest.fixture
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
