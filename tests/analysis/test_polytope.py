import numpy as np
import pytest
from scipy import optimize

import keras_pae as kp


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_an_active_set_solver_on_dependent_vertices(seed, scale):
    rng = np.random.default_rng(seed)
    vertices = rng.normal(size=(9, 3 + 2 * seed)) @ rng.normal(size=(3 + 2 * seed, 12))
    vertices[1] = vertices[0]
    weights = rng.uniform(0.1, 2, 12)
    states = np.vstack([3 * rng.normal(size=(6, 12)), vertices[2], vertices.mean(axis=0), np.zeros(12)])
    data = kp.Snapshots(scale * states, mass=weights)
    coefficients, distances = kp.analysis.best_approximation(scale * vertices, data)
    assert coefficients.min() >= 0
    np.testing.assert_allclose(coefficients.sum(axis=1), 1)
    for state, distance in zip(states, distances, strict=True):
        offsets = (vertices - state) * np.sqrt(weights)
        cone = optimize.nnls(np.vstack([offsets.T, np.ones(9)]), np.eye(13)[-1])[0]
        assert distance / scale == pytest.approx(np.linalg.norm(cone @ offsets) / cone.sum(), abs=1e-5)


def test_a_single_repeated_vertex():
    distances = kp.analysis.best_approximation(np.ones((3, 2)), kp.Snapshots([[1.0, 1.0], [4.0, 5.0]]))[1]
    np.testing.assert_allclose(distances, [0, 5], atol=1e-12)
