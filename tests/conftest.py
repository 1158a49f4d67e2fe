import gc
import os
from pathlib import Path

import numpy as np
import pytest
from scipy import spatial

import keras_pae as kp

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")


def pytest_collection_finish():
    gc.freeze()  # or every collection would walk through all of TensorFlow's modules


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data is not beside this checkout")
    return folder


@pytest.fixture(scope="session")
def wave():
    """120 snapshots of a travelling wave with harmonics: two components on a triangle mesh, n = 400."""
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 2, 20), np.linspace(0, 1, 10)))
    times = 0.37 * np.arange(120)
    phase = 3 * x - times[:, None]
    values = np.hstack([2 + np.exp(np.sin(phase)) * y * (2 - y), np.sin(phase + np.cos(phase)) * y])
    nodes = np.column_stack([x, y])
    return kp.Snapshots(values, nodes=nodes, cells=spatial.Delaunay(nodes).simplices, times=times)


@pytest.fixture(scope="session")
def trained(wave):
    """A convolutional model (r = 3, k = 3) of the first 90 snapshots of `wave`. Tests must not change it."""
    train = wave[:90]
    model = kp.PolytopicAutoencoder.from_snapshots(train, latent_dim=3, n_clusters=3)
    kp.fit_stages(model, train, seed=0, epochs=(1, 1, 10), verbose=False)
    return model


@pytest.fixture(scope="session")
def trained_modal(wave):
    """The same with the modal encoder."""
    train = wave[:90]
    model = kp.PolytopicAutoencoder.from_snapshots(train, latent_dim=3, n_clusters=3, encoder="modal")
    kp.fit_stages(model, train, seed=0, epochs=(1, 1, 10), verbose=False)
    return model
