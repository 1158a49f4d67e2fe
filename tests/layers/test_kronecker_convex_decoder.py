import numpy as np
import pytest

from keras_pae.layers import KroneckerConvexDecoder

INPUTS = [np.float32([[0.25, 0.75]]), np.float32([[0.5, 0.3, 0.2]])]


def test_coefficients_are_cluster_major():
    layer = KroneckerConvexDecoder(6, vertices_initializer="identity")
    np.testing.assert_allclose(layer(INPUTS)[0], [0.125, 0.075, 0.05, 0.375, 0.225, 0.15], rtol=1e-6)


def test_needs_two_inputs():
    with pytest.raises(ValueError, match=r"\[memberships, latent\]"):
        KroneckerConvexDecoder(6)(INPUTS[0])


def test_round_trip(round_trip):
    round_trip(KroneckerConvexDecoder(7), INPUTS)
