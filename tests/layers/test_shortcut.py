import keras
import numpy as np

from keras_pae.layers.shortcut import Shortcut

IMAGES = np.arange(8, dtype=np.float32).reshape(2, 2, 2)


def built():
    layer = Shortcut(n_modes=2, units=3, outputs=1)
    layer.build(IMAGES.shape)
    return layer


def test_it_gives_zero_until_it_is_opened_and_aimed():
    layer = built()
    assert not layer.is_open and not layer(IMAGES).numpy().any()
    layer.restart(seed=0)
    layer.projection.assign(np.eye(4, 2))
    assert layer.is_open and not layer(IMAGES).numpy().any()
    layer.linear.assign([[1.0], [10.0]])
    np.testing.assert_array_equal(layer(IMAGES), [[10], [54]])


def test_a_saved_model_keeps_it(tmp_path):
    model = keras.Sequential([keras.Input((2, 2)), built()])
    model.set_weights([np.random.default_rng(0).normal(size=w.shape) for w in model.weights])
    model.save(tmp_path / "model.keras")
    np.testing.assert_array_equal(keras.saving.load_model(tmp_path / "model.keras")(IMAGES), model(IMAGES))
