import keras
import numpy as np
import pytest

from keras_pae.analysis.polytope import nearest_coefficients
from keras_pae.surrogates.projection import PolytopeProjection


def polytope(count, dimension, thinness):
    random = np.random.default_rng(0)
    vertices = 5 + random.standard_normal((count, dimension)) * np.geomspace(1, thinness, dimension)
    return vertices, random.dirichlet(np.ones(count), 30), random


@pytest.mark.parametrize("shape", [(2, 2, 1), (15, 15, 1e-4), (15, 3, 0.1), (40, 40, 1e-2)])
def test_it_keeps_inner_points_and_finds_the_nearest_to_outer_ones(shape):
    vertices, weights, random = polytope(*shape)
    layer, inner = PolytopeProjection.of(vertices, weights[0]), weights @ vertices
    np.testing.assert_allclose(layer.nearest(inner) @ vertices, inner, atol=1e-3)
    np.testing.assert_allclose(layer.nearest(inner[:1]), weights[:1], atol=1e-3)

    outer = inner + 0.3 * random.standard_normal(inner.shape)
    found, best = layer.nearest(outer) @ vertices, nearest_coefficients(vertices, outer) @ vertices
    assert np.linalg.norm(found - outer) < 1.05 * np.linalg.norm(best - outer)
    np.testing.assert_allclose(layer(keras.ops.array(outer, "float32")).numpy() @ vertices, found, atol=1e-3)


@pytest.mark.parametrize("size", [1e3, 1e30])
def test_any_point_gets_convex_weights(size):
    vertices, weights, random = polytope(9, 9, 1e-6)
    points = keras.ops.array(size * random.standard_normal((20, 9)), "float32")
    found = PolytopeProjection.of(vertices, weights[0])(points).numpy()
    assert found.min() >= 0
    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-5)
