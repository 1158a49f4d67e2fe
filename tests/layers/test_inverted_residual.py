import keras
import numpy as np
import pytest

from keras_pae.layers import InvertedResidual


def test_hand_computed_values_with_the_residual():
    layer = InvertedResidual(1, expansion=2, activation=None)
    layer.build((None, 2, 2, 1))
    layer.set_weights([np.ones_like(weight) for weight in layer.get_weights()])
    x = np.float32([1, 2, 3, 4]).reshape(1, 2, 2, 1)
    np.testing.assert_allclose(layer(x), x + 2 * 10)


@pytest.mark.parametrize(("filters", "strides", "shape"), [(3, 2, (1, 3, 4, 3)), (5, 1, (1, 5, 8, 5))])
def test_no_residual_when_the_shape_changes(filters, strides, shape):
    layer = InvertedResidual(filters, strides)
    layer.build((None, 5, 8, 3))
    layer.set_weights([np.zeros_like(weight) for weight in layer.get_weights()])
    np.testing.assert_array_equal(layer(np.ones((1, 5, 8, 3))), np.zeros(shape))
    assert layer.count_params() == 12 * (3 + 9 + filters)


def test_bad_filters():
    with pytest.raises(ValueError, match="filters must be a whole number of at least 1, but is 0"):
        InvertedResidual(0)


def test_round_trip(round_trip):
    round_trip(InvertedResidual(4, 2, 1.5, activation="tanh"), np.ones((2, 5, 6, 2), np.float32))


def test_a_block_that_is_built_frozen_does_not_train():
    images = np.random.default_rng(0).random((8, 6, 6, 4), np.float32)
    block = InvertedResidual(4, trainable=False)
    model = keras.Sequential([keras.Input((6, 6, 4)), block, keras.layers.Dense(4)])
    before = block.get_weights()
    model.compile("adam", "mse")
    model.fit(images, images, verbose=0)
    assert all(map(np.array_equal, block.get_weights(), before))
