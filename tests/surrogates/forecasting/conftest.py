from dataclasses import replace

import numpy as np
import pytest
from problems.driven import PLANTS

import keras_pae as kp


@pytest.fixture(scope="session")
def rod():
    """Training and test runs of a rod under held inputs. It starts from exact zeros, where it would rest."""
    stable = PLANTS["bistable_rod"]
    plant = replace(stable, rate=lambda phase, supply: stable.rate(phase, supply) - 1.5 * phase)
    return plant.runs(range(5)), plant.runs([50])


@pytest.fixture(scope="session")
def rod_forecaster(rod):
    model = kp.PolytopicAutoencoder.from_snapshots(rod[0], 3, 5, "modal", target=np.zeros(64))
    kp.fit_stages(model, rod[0], seed=0, epochs=(1, 1, 10), verbose=False)
    return kp.Forecaster.from_model(model, rod[0])


@pytest.fixture(scope="session")
def observer(rod_forecaster, rod):
    return kp.Observer.from_forecaster(rod_forecaster, rod[0], sensors=3, noise=0.02)


@pytest.fixture(scope="session")
def readings(observer, rod):
    clean = rod[1].values[:, observer.sensors]
    return clean + 0.02 * clean.std(axis=0) * np.random.default_rng(0).standard_normal(clean.shape)


@pytest.fixture(scope="session")
def pooled():
    return lambda states, truth: np.linalg.norm(states - truth) / np.linalg.norm(truth - truth.mean(axis=0))


@pytest.fixture(scope="session")
def nearest():
    """The points of a model's polytope that are nearest to some states, by an exact method."""
    return lambda model, states: model.project(states) @ model.vertices
