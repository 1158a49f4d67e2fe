import numpy as np
import pytest
from scipy import spatial

import keras_pae as kp
from keras_pae.data.geometry.grid import graded_axes, grid_matrix

SHAPE = (7, 12)
X, Y = np.meshgrid(np.linspace(0, 3, SHAPE[1]), np.linspace(0, 1, SHAPE[0]))


def lattice(columns=16, rows=11):
    nodes = np.column_stack(
        [a.ravel() for a in np.meshgrid(np.linspace(0, 3, columns), np.linspace(0, 1, rows))]
    )
    i = np.arange(len(nodes)).reshape(rows, columns)
    return nodes, np.column_stack([c.ravel() for c in (i[:-1, :-1], i[:-1, 1:], i[1:, 1:], i[1:, :-1])])


def jittered():
    nodes, quads = lattice()
    inner = ((nodes > 0) & (nodes < [3, 1])).all(axis=1)
    return nodes + inner[:, None] * np.random.default_rng(0).uniform(-0.02, 0.02, nodes.shape), quads


def image(function, nodes, cells=None, shape=SHAPE):
    data = kp.Snapshots([function(*nodes.T)], nodes=nodes, cells=cells)
    return (grid_matrix(data.domain, shape) @ data.values[0]).reshape(shape)


def plane(x, y):
    return 1 + 2 * x + 3 * y


@pytest.mark.parametrize("kind", ["triangles", "quads", "scattered", "regular"])
def test_linear_fields_are_exact_and_keep_their_orientation(kind):
    nodes, quads = lattice() if kind == "regular" else jittered()
    cells = {"triangles": spatial.Delaunay(nodes).simplices, "quads": quads}.get(kind)
    np.testing.assert_allclose(image(plane, nodes, cells), plane(X, Y), atol=1e-8)


def test_p2_triangles_are_exact_for_quadratics():
    corners = jittered()[0]
    triangles = spatial.Delaunay(corners).simplices
    midpoints = (corners[triangles] + corners[np.roll(triangles, -1, axis=1)]).reshape(-1, 2) / 2
    cells = np.hstack([triangles, len(corners) + np.arange(len(midpoints)).reshape(-1, 3)])
    result = image(lambda x, y: x * x - 2 * x * y + y * y, np.vstack([corners, midpoints]), cells)
    np.testing.assert_allclose(result, (X - Y) ** 2, atol=1e-8)


def test_one_dimension_in_any_order():
    nodes = np.random.default_rng(0).permutation(np.linspace(0, 1, 9) ** 2)[:, None]
    np.testing.assert_allclose(image(lambda x: 1 + x, nodes, shape=(1, 5)), [[1, 1.25, 1.5, 1.75, 2]])


@pytest.mark.parametrize("layout", ["blocked", "interleaved"])
def test_components_become_channels(layout):
    nodes, quads = jittered()
    fields = np.stack([plane(*nodes.T) * c for c in (1, 2, 3)], axis=int(layout == "interleaved"))
    data = kp.Snapshots([fields.ravel()], nodes=nodes, cells=quads, layout=layout)
    result = (grid_matrix(data.domain, SHAPE) @ data.values[0]).reshape(3, *SHAPE)
    np.testing.assert_allclose(result, [plane(X, Y) * c for c in (1, 2, 3)], atol=1e-8)


@pytest.mark.parametrize("kind", ["cells", "regular", "scattered"])
def test_holes_and_notches_stay_empty(kind):
    def cut(x, y, margin=0.0):
        return (np.hypot(x - 0.8, y - 0.5) < 0.3 - margin) | ((x > 2 + margin) & (y > 0.4 + margin))

    nodes, quads = lattice(91, 31)
    kept = ~cut(*nodes.T)
    cells = (np.cumsum(kept) - 1)[quads[kept[quads].all(axis=1)]] if kind == "cells" else None
    nodes = nodes[kept] + (kind == "scattered") * np.random.default_rng(0).uniform(
        -1e-11, 1e-11, (kept.sum(), 2)
    )
    result = image(plane, nodes, cells)
    assert not result[cut(X, Y, 0.05)].any()
    solid = ~cut(X, Y, -0.08)
    np.testing.assert_allclose(result[solid], plane(X, Y)[solid], atol=1e-6)


def test_graded_axes_crowd_where_the_variance_is():
    nodes = lattice(200, 100)[0]
    domain = kp.Snapshots(np.ones((1, len(nodes))), nodes=nodes).domain
    y, x = graded_axes(domain, np.exp(-(((nodes[:, 1] - 0.3) / 0.05) ** 2)))
    assert (len(y), len(x)) == (8, 64)
    assert np.mean(np.abs(y - 0.3) < 0.1) > 0.6
