"""The stages continue from trained weights, and leave frozen ones alone."""

import keras
import numpy as np
import pytest
import tensorflow as tf

import keras_pae as kp

QUICK = {"recipe": kp.Recipe(blend=0), "verbose": False}


def new_model(wave):
    return kp.PolytopicAutoencoder.from_snapshots(wave[:90], 3, 3, "modal")


def error(model, wave):
    return kp.evaluate(model, wave[:90]).reconstruction_error


def by_set_weights(source, model, folder):
    model.set_weights(source.get_weights())


def by_checkpoint(source, model, folder):
    path = tf.train.Checkpoint(model=source).write(str(folder / "weights"))
    tf.train.Checkpoint(model=model).read(path).expect_partial()


@pytest.mark.parametrize(("hand_over", "epochs"), [(by_set_weights, 0), (by_checkpoint, 1)])
def test_a_model_given_trained_weights_gets_no_worse(hand_over, epochs, trained_modal, wave, tmp_path):
    model = new_model(wave)
    hand_over(trained_modal, model, tmp_path)
    assert list(kp.fit_stages(model, wave[:90], epochs=(0, 0, epochs), **QUICK)) == ["fine_tune"]
    assert error(model, wave) < 1.01 * error(trained_modal, wave)


def test_wide_mixup_does_not_spoil_a_finished_model(trained_modal, wave):
    model = new_model(wave)
    model.set_weights(trained_modal.get_weights())
    model.stage = 3
    kp.fine_tune(model, wave[:90], epochs=2, recipe=kp.Recipe(blend_angle=180), verbose=False)
    assert error(model, wave) < 1.01 * error(trained_modal, wave)
    assert any("did not lower the loss" in note for note in model.notes)


def test_the_stages_continue_from_keras_own_fit(wave):
    model, values = new_model(wave), wave.values[:90]
    model.compile(keras.optimizers.Adam(1e-2), kp.losses.MNormLoss(wave.mass))
    model.fit(values, values, epochs=15, verbose=0)
    codes, before = model.coefficients(values), error(model, wave)
    kp.fit_stages(model, wave[:90], epochs=(0, 0, 0), **QUICK)
    np.testing.assert_allclose(model.coefficients(values), codes, atol=1e-6)
    assert error(model, wave) <= before
    kp.fine_tune(model, wave[:90], epochs=3, **QUICK)
    assert error(model, wave) < 0.5 * before


def test_a_pretrained_encoder_or_layer_is_kept(trained_modal, wave):
    whole, part = new_model(wave), new_model(wave)
    whole.encoder.set_weights(trained_modal.encoder.get_weights())
    part.encoder.layers[1].set_weights(trained_modal.encoder.layers[1].get_weights())
    assert len(kp.fit_stages(whole, wave[:90], epochs=(0, 0, 0), **QUICK)) == 3
    kp.fit_cae(part, wave[:90], epochs=0, seed=5, **QUICK)
    np.testing.assert_array_equal(whole.encode(wave), trained_modal.encode(wave))
    np.testing.assert_array_equal(part.encoder.layers[1].kernel, trained_modal.encoder.layers[1].kernel)


@pytest.mark.parametrize("recipe", [kp.Recipe(), kp.Recipe.plain()], ids=["fast", "plain"])
@pytest.mark.parametrize("name", ["encoder", "clustering", "decoder"])
def test_a_frozen_network_stays_through_all_stages_while_the_others_learn(name, recipe, wave):
    model = new_model(wave)
    getattr(model, name).trainable = False
    parts = {part: getattr(model, part) for part in ("encoder", "clustering", "decoder")}
    before = {part: network.get_weights() for part, network in parts.items()}
    kp.fit_stages(model, wave[:90], epochs=(1, 1, 1), recipe=recipe, verbose=False)
    same = [part for part in parts if all(map(np.array_equal, parts[part].get_weights(), before[part]))]
    assert same == [name]


def test_frozen_layers_stay_while_fine_tuning(trained_modal, wave):
    model = new_model(wave)
    model.set_weights(trained_modal.get_weights())
    frozen = [model.encoder.layers[1], model.encoder.get_layer("shortcut"), model.clustering.layers[2]]
    for layer in frozen:
        layer.trainable = False
    before = [layer.get_weights() for layer in frozen]
    kp.fine_tune(model, wave[60:], epochs=10, verbose=False)
    for layer, weights in zip(frozen, before, strict=True):
        assert all(map(np.array_equal, layer.get_weights(), weights))
    assert not np.array_equal(model.clustering.layers[1].kernel, trained_modal.clustering.layers[1].kernel)
