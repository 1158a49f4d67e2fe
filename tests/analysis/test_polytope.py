import cvxopt
import numpy as np
import pytest

import keras_pae as kp


def distance_from_origin(vertices):
    count = len(vertices)
    problem = (
        vertices @ vertices.T,
        np.zeros(count),
        -np.eye(count),
        np.zeros(count),
        np.ones((1, count)),
        1.0,
    )
    options = {"show_progress": False, "abstol": 1e-13, "reltol": 1e-10, "feastol": 1e-10}
    solution = cvxopt.solvers.qp(*map(cvxopt.matrix, problem), options=options)
    return np.linalg.norm(np.ravel(solution["x"]) @ vertices)


@pytest.mark.parametrize("scale", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("seed", range(4))
def test_agrees_with_an_interior_point_solver_on_dependent_vertices(seed, scale):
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
        assert distance / scale == pytest.approx(distance_from_origin(offsets), abs=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_points_of_a_thin_polytope_have_no_distance(seed):
    rng = np.random.default_rng(seed)
    vertices = rng.normal(size=(15, 14)) * np.logspace(0, -7, 14)
    states = rng.dirichlet(np.full(15, 0.3), 50) @ vertices
    assert kp.analysis.best_approximation(vertices, kp.Snapshots(states))[1].max() < 1e-6


def test_a_single_repeated_vertex():
    distances = kp.analysis.best_approximation(np.ones((3, 2)), kp.Snapshots([[1.0, 1.0], [4.0, 5.0]]))[1]
    np.testing.assert_allclose(distances, [0, 5], atol=1e-12)
