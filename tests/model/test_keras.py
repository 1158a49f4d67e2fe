"""The model does what any Keras model does."""

import keras
import numpy as np
import pytest
import tensorflow as tf

import keras_pae as kp


@pytest.fixture
def states(wave):
    return wave.values[:16].astype(np.float32)


def small(wave, encoder="modal"):
    return kp.PolytopicAutoencoder.from_snapshots(wave, 3, 2, encoder, depth=1)


def test_frozen_layers_and_the_optimizer_survive_saving(wave, states, tmp_path):
    model = small(wave, "conv")
    model.clustering.trainable = False
    model.encoder.layers[2].depthwise.trainable = False
    model.compile("adam", kp.losses.MNormLoss(wave.mass))
    model.fit(states, states, epochs=2, verbose=0)
    model.save(tmp_path / "model.keras")
    for load in (keras.saving.load_model, kp.load_model):
        loaded = load(tmp_path / "model.keras")
        assert [w.trainable for w in loaded.weights] == [w.trainable for w in model.weights]
        assert len(loaded.trainable_weights) == len(model.trainable_weights)
        for new, old in zip(loaded.optimizer.variables, model.optimizer.variables, strict=True):
            np.testing.assert_array_equal(new, old)


def test_a_model_that_is_frozen_whole_opens_so(wave):
    model = small(wave)
    model.trainable = False
    assert not keras.models.clone_model(model).trainable_weights


@pytest.mark.parametrize("policy", ["mixed_float16", "float64"])
def test_a_global_dtype_policy_changes_nothing(policy, trained, wave, states, tmp_path):
    def train():
        model = small(wave)
        kp.fit_stages(model, wave, epochs=(0, 1, 1), recipe=kp.Recipe(blend=0), verbose=False)
        return model(states).numpy()

    trained.save(tmp_path / "model.keras")
    expected = trained(states).numpy(), train()
    keras.config.set_dtype_policy(policy)
    try:
        found = kp.load_model(tmp_path / "model.keras")(states).numpy(), train()
    finally:
        keras.config.set_dtype_policy("float32")
    np.testing.assert_array_equal(found, expected)


def test_export_and_shapes(trained, states, tmp_path):
    assert trained.compute_output_shape((7, 400)) == (7, 400)
    assert trained(keras.Input((400,))).shape == (None, 400)
    trained.export(tmp_path / "exported", verbose=False)
    exported = tf.saved_model.load(tmp_path / "exported")
    np.testing.assert_allclose(exported.serve(states[:5]), trained(states[:5]), atol=1e-5)


def test_a_clone_trains_like_the_original(trained_modal, wave):
    clone = keras.models.clone_model(trained_modal)
    assert not np.allclose(clone.vertices, trained_modal.vertices)
    kp.fit_stages(clone, wave[:90], epochs=(1, 1, 10), verbose=False)
    np.testing.assert_array_equal(clone.vertices, trained_modal.vertices)


def test_a_folder_holds_the_whole_model_and_replaces_no_other_files(trained_modal, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _ in range(2):
        trained_modal.save("model", zipped=False)
    loaded = keras.saving.load_model("model")
    assert (loaded.stage, loaded.domain.size) == (3, 400)
    (tmp_path / "model" / "notes.txt").write_text("mine")
    with pytest.raises(kp.InputError, match="holds other files"):
        trained_modal.save("model", zipped=False)
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_the_legacy_format_is_not_written(trained_modal, tmp_path):
    with pytest.raises(kp.InputError, match="save it as .keras"):
        trained_modal.save(tmp_path / "model.h5")
    assert not list(tmp_path.iterdir())
    with pytest.raises(kp.InputError, match="save it as .keras"):
        keras.saving.save_model(trained_modal, tmp_path / "model.h5")


def test_another_backend_gets_one_message(wave, monkeypatch):
    monkeypatch.setattr(keras.config, "backend", lambda: "jax")
    for build in (lambda: small(wave), kp.losses.MNormLoss, lambda: kp.layers.SparseInterpolation([[1.0]])):
        with pytest.raises(kp.InputError, match="set KERAS_BACKEND=tensorflow"):
            build()
