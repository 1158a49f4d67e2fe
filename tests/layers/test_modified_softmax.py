import numpy as np
import pytest
import tensorflow as tf
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from keras_pae.layers import ModifiedSoftmax


def test_matches_the_formula():
    x = np.array([[0.1, -0.2, 0.0], [1e-4, 2e-4, -3e-4], [1e30, 3e30, 0]])
    terms = x * np.tanh(10 * x)
    np.testing.assert_allclose(ModifiedSoftmax()(x), terms / terms.sum(axis=1, keepdims=True), rtol=1e-5)


def test_origin_is_uniform():
    np.testing.assert_allclose(ModifiedSoftmax()(np.zeros((1, 4))), 0.25)


@settings(deadline=None, derandomize=True)
@given(arrays(np.float32, (2, 4), elements=st.floats(allow_nan=False, allow_infinity=False, width=32)))
@example(np.zeros((2, 4), np.float32))
@example(np.full((2, 4), np.finfo(np.float32).max))
def test_any_finite_input_gives_the_simplex_and_finite_gradients(x):
    x = tf.Variable(x)
    with tf.GradientTape() as tape:
        y = ModifiedSoftmax()(tf.convert_to_tensor(x))
        loss = tf.reduce_sum(y * [1.0, 2.0, 3.0, 4.0])
    assert np.min(y) >= 0
    np.testing.assert_allclose(np.sum(y, axis=1), 1, atol=1e-6)
    assert np.isfinite(tape.gradient(loss, x)).all()


def test_bad_sharpness():
    with pytest.raises(ValueError, match="sharpness must be .* above 0, but is 0"):
        ModifiedSoftmax(0)


def test_round_trip(round_trip):
    round_trip(ModifiedSoftmax(3.0), np.float32([[0.1, -0.3]]))
