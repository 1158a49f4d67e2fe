from types import SimpleNamespace

import numpy as np
import pytest

import keras_pae as kp


@pytest.fixture(scope="session")
def pulse():
    """A travelling pulse as a smooth function of time, and a small model of it."""
    x = np.linspace(0, 1, 48)

    def at(times):
        return 1 + np.exp(-(((x - 0.3 - 0.4 * np.asarray(times)[..., None]) / 0.2) ** 2))

    states = at(np.linspace(0, 1, 64))
    data = kp.Snapshots(states, nodes=x)
    model = kp.PolytopicAutoencoder.from_snapshots(data, latent_dim=3, n_clusters=2, encoder="modal")
    kp.fit_stages(model, data, seed=0, epochs=(5, 5, 5))
    return SimpleNamespace(at=at, states=states, model=model)
