import numpy as np
import pytest

from keras_pae import InputError, flows


def at_rest(points, time):
    return np.zeros_like(points)


def parabola(points, time=0.0):
    return np.outer(points[:, 1] * (1 - points[:, 1]), [1, 0])


@pytest.fixture(scope="module")
def square():
    return flows.channel_mesh((0, 1, 0, 1), [], lambda x: 0.2)


def test_forms_integrate_polynomials_exactly(square):
    flow = flows.NavierStokes(*square, viscosity=0.5, boundary=at_rest)
    x, y = flow.nodes.T
    wind, velocity, test = np.r_[y**2, x], np.r_[x**2, x * y], np.r_[x * y, y]
    assert test @ flow.mass @ velocity == pytest.approx(1 / 8 + 1 / 6)
    assert test @ flow.diffusion @ velocity == pytest.approx(0.5 * (1 / 2 + 1 / 2))
    assert x[flow.pressure_nodes] @ flow.divergence @ velocity == pytest.approx(1)
    assert test @ flow.convect(wind, velocity) == pytest.approx(1 / 6 + 1 / 5 + 1 / 6)


def test_the_three_forms_of_convection_agree(small_flow):
    wind, velocity = np.random.default_rng(0).normal(size=(2, small_flow.mass.shape[0]))
    expected = small_flow.convect(wind, velocity)
    np.testing.assert_allclose(small_flow.convection(wind) @ velocity, expected, atol=1e-13)
    np.testing.assert_allclose(small_flow.shear(velocity) @ wind, expected, atol=1e-13)


def test_poiseuille_flow_is_exact_in_any_numbering_and_orientation(square):
    nodes, cells = square
    order = np.random.default_rng(0).permutation(len(nodes))
    nodes, cells = nodes[order], np.argsort(order)[cells]
    cells[::2] = cells[::2][:, [0, 2, 1, 5, 4, 3]]
    flow = flows.NavierStokes(
        nodes, cells, viscosity=0.1, boundary=parabola, outflow=lambda x: x[:, 0] > 0.999
    )
    velocity, pressure = flow.steady()
    np.testing.assert_allclose(velocity, parabola(nodes).T.ravel(), atol=1e-11)
    np.testing.assert_allclose(pressure, 0.2 * (1 - nodes[flow.pressure_nodes, 0]), atol=1e-11)


def test_curved_edges_are_followed():
    nodes, cells = flows.channel_mesh((-1, 1, -1, 1), [(0, 0, 0.5)], lambda x: 0.25)
    radii = np.linalg.norm(nodes, axis=1, keepdims=True)
    curved = np.where(radii < 0.5, nodes * 0.5 / radii, nodes)
    flow = flows.NavierStokes(curved, cells, viscosity=1, boundary=at_rest)
    assert flow.mass.sum() / 2 == pytest.approx(4 - np.pi / 4, rel=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda nodes, cells: {"cells": cells[:, :3]}, "six-node"),
        (lambda nodes, cells: {"cells": cells + 1}, "each of the nodes"),
        (lambda nodes, cells: {"cells": cells[:, [0, 1, 2, 4, 5, 3]]}, "midpoints of edges"),
        (lambda nodes, cells: {"nodes": nodes.T}, r"shape \(N, 2\)"),
        (lambda nodes, cells: {"nodes": nodes * [1, 0]}, "no area"),
        (lambda nodes, cells: {"viscosity": 0}, "viscosity must be a finite number above 0"),
        (lambda nodes, cells: {"boundary": lambda x, t: x[:, 0]}, "boundary must return"),
        (lambda nodes, cells: {"boundary": lambda x, t: x}, "net flux"),
        (lambda nodes, cells: {"outflow": lambda x: x[:, 0]}, "boolean mask"),
    ],
)
def test_bad_set_ups_are_named(square, change, message):
    arguments = {"nodes": square[0], "cells": square[1], "viscosity": 1, "boundary": at_rest}
    with pytest.raises(InputError, match=message):
        flows.NavierStokes(**arguments | change(*square))
