import keras
import numpy as np
import pytest


@pytest.fixture
def round_trip(tmp_path):
    """Check that a layer survives its config and a `.keras` file, inside a user's own model."""

    def check(layer, inputs):
        assert type(layer).from_config(layer.get_config()).get_config().keys() == layer.get_config().keys()
        symbols = keras.tree.map_structure(lambda array: keras.Input(array.shape[1:]), inputs)
        model = keras.Model(symbols, layer(symbols))
        model.save(tmp_path / "layer.keras")
        loaded = keras.saving.load_model(tmp_path / "layer.keras")
        np.testing.assert_array_equal(loaded(inputs), model(inputs))
        assert model.output_shape[1:] == model(inputs).shape[1:]

    return check
