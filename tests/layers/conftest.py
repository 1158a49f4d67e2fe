import keras
import numpy as np
import pytest


@pytest.fixture
def round_trip(tmp_path):
    """Check that a layer survives its config and a `.keras` file, inside a user's own model."""

    def check(layer, inputs):
        assert type(layer).from_config(layer.get_config()).get_config().keys() == layer.get_config().keys()
        symbols = keras.tree.map_structure(lambda array: keras.Input(array.shape[1:]), inputs)
        model = keras.Model(keras.tree.flatten(symbols), layer(symbols))
        model.save(tmp_path / "layer.keras")
        loaded = keras.saving.load_model(tmp_path / "layer.keras")
        arrays = keras.tree.flatten(inputs)  # older versions of Keras load a single input as a list of one
        np.testing.assert_array_equal(loaded(arrays), model(arrays))
        assert model.output_shape[1:] == model(arrays).shape[1:]

    return check
