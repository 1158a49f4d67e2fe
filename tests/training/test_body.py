"""The encoder's body: beside the shortcut, alone, and the user's own."""

import keras
import numpy as np
import pytest

import keras_pae as kp
from keras_pae.model import networks
from keras_pae.training import body

QUICK = {"recipe": kp.Recipe(blend=0), "verbose": False}


@pytest.mark.parametrize("least_gain", [-np.inf, 1.0], ids=["pays", "does not pay"])
def test_the_body_trains_even_in_one_epoch_and_is_on_only_if_it_pays(wave, monkeypatch, least_gain):
    monkeypatch.setattr(body, "LEAST_GAIN", least_gain)
    model = kp.PolytopicAutoencoder.from_snapshots(wave, 3, 2, "modal")
    kp.fit_cae(model, wave, **QUICK)
    before = model.encoder.layers[1].kernel.numpy()
    kp.fit_stages(model, wave, epochs=(1, 1, 1), **QUICK)
    assert not np.array_equal(model.encoder.layers[1].kernel, before)
    assert networks.uses_body(model.encoder) == (least_gain < 0) == (body.UNUSED not in model.notes)
    samples = model.standardize(model.sampler(wave.values))
    np.testing.assert_allclose(
        networks.without_unused_body(model.encoder)(samples), model.encode(wave), atol=1e-6
    )


def test_the_convolutions_alone_beat_pod(wave, tmp_path):
    train, test = wave.split(90)
    model = kp.PolytopicAutoencoder.from_snapshots(train, 3, 3, depth=1, shortcut=False)
    kp.fit_stages(model, train, epochs=(0, 1, 5), **QUICK)
    model.save(tmp_path / "model.keras")
    loaded = kp.load_model(tmp_path / "model.keras")
    assert networks.shortcut_of(loaded.encoder) is None
    result = kp.evaluate(loaded, test)
    assert result.reconstruction_error < 0.5 * result.pod_error


def own_network():
    layers = keras.layers
    dense = layers.Dense(16, "tanh", activity_regularizer=keras.regularizers.L2(1e-6))
    return keras.Sequential([layers.AveragePooling2D(4), layers.Flatten(), layers.Dropout(0.01), dense])


def test_the_users_own_body_trains_and_saves(wave, tmp_path):
    train, test = wave.split(90)
    model = kp.PolytopicAutoencoder.from_snapshots(train, 3, 3, body=own_network(), shortcut=False)
    kp.fit_stages(model, train, epochs=(1, 1, 5), verbose=False)
    result = kp.evaluate(model, test)
    assert result.reconstruction_error < 0.5 * result.pod_error
    model.save(tmp_path / "model.keras")
    np.testing.assert_array_equal(
        keras.saving.load_model(tmp_path / "model.keras").encode(test), model.encode(test)
    )


def test_a_body_that_is_built_already_keeps_its_weights(wave):
    layer = keras.layers.Dense(4)
    layer.build((None, *kp.PolytopicAutoencoder.from_snapshots(wave, encoder="modal").sampler.sample_shape))
    before = layer.kernel.numpy()
    kp.fit_cae(kp.PolytopicAutoencoder.from_snapshots(wave, encoder="modal", body=layer), wave, epochs=0)
    np.testing.assert_array_equal(layer.kernel, before)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"body": len}, "must be a Keras layer"),
        ({"body": keras.layers.Conv2D(2, 3), "encoder": "modal"}, "must take samples of shape"),
        ({"body": keras.layers.Dense(2), "depth": 3}, "cannot go with body="),
    ],
)
def test_bad_bodies(wave, settings, message):
    with pytest.raises(kp.InputError, match=message):
        kp.PolytopicAutoencoder.from_snapshots(wave, **settings)
