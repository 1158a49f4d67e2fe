"""What the user compiles, regularises or feeds is what trains."""

import keras
import numpy as np
import pytest
import tensorflow as tf
from keras import ops

import keras_pae as kp

QUICK = {"epochs": (1, 1, 3), "recipe": kp.Recipe(blend=0), "verbose": False}


def new_model(wave, cls=kp.PolytopicAutoencoder):
    return cls.from_snapshots(wave, 3, 2, "modal", depth=1)


def fitted(wave, model=None, data=None, **options):
    model = model or new_model(wave)
    history = kp.fit_stages(model, wave if data is None else data, **QUICK | options)
    return model, history["fine_tune"].history


def misses(model, wave):
    return np.abs(model.decode(model.encode(wave)) - wave.values)


@pytest.fixture(scope="module")
def usual(wave):
    return fitted(wave)[0]


def test_a_loss_and_metrics_see_states_in_the_users_units(usual, wave):
    def of_one_corner(states, reconstructions):
        return ops.mean(ops.square(states - reconstructions)[:, 180:184], axis=1)

    options = {"loss": of_one_corner, "metrics": ["mae"], "validation_data": wave, "epochs": (1, 1, 6)}
    model, history = fitted(wave, **options)
    errors = misses(model, wave)
    assert np.mean(errors[:, 180:184] ** 2) < 0.25 * np.mean(misses(usual, wave)[:, 180:184] ** 2)
    assert history["val_reconstruction_loss"][-1] == pytest.approx(np.mean(errors[:, 180:184] ** 2), rel=0.01)
    assert history["mae"][-1] == pytest.approx(errors.mean(), rel=1e-3)
    assert history["val_mae"][-1] == pytest.approx(errors.mean(), rel=1e-3)


def test_an_optimizer_trains_whether_it_is_passed_or_compiled(usual, wave):
    compiled = new_model(wave)
    compiled.compile(keras.optimizers.Adam(0.01), kp.losses.MNormLoss(wave.mass))
    passed = fitted(wave, optimizer=keras.optimizers.Adam(0.01))[0]
    np.testing.assert_array_equal(fitted(wave, compiled)[0].vertices, passed.vertices)
    assert not np.allclose(passed.vertices, usual.vertices)
    assert any("optimizer and loss that the model was compiled with" in note for note in compiled.notes)


def test_unused_settings_are_named(wave):
    class Own(kp.PolytopicAutoencoder):
        def call(self, inputs):
            return super().call(inputs)

    model = new_model(wave, Own)
    model.compile("sgd", loss_weights=2.0)
    recipe = kp.Recipe(weight_decay=0.1, mirror=True)
    with pytest.warns(UserWarning) as caught:
        kp.fit_cae(model, wave, optimizer=keras.optimizers.Adam(), recipe=recipe, epochs=0)
    said = " ".join(str(warning.message) for warning in caught)
    for part in (
        "compiled with optimizer, loss_weights",
        "your `call`",
        "weight_decay is not",
        "mirror=True",
    ):
        assert part in said


@pytest.mark.parametrize("part", ["clustering", "decoder"])
def test_a_regulariser_shrinks_its_weights_and_counts_in_the_loss(usual, wave, part):
    def size(model):
        return float(ops.sum(ops.square(getattr(model, part).trainable_weights[0])))

    model = new_model(wave)
    getattr(model, part).trainable_weights[0].regularizer = keras.regularizers.L2(0.01)
    history = fitted(wave, model, validation_data=wave)[1]
    assert size(model) < 0.7 * size(usual)
    rest = history["val_reconstruction_loss"][-1] + 1e-4 * history["val_clustering_loss"][-1]
    assert history["val_loss"][-1] - rest == pytest.approx(0.01 * size(model), rel=0.01, abs=1e-6)


def test_a_dataset_of_batched_pairs_trains_like_its_snapshots(usual, wave):
    pairs = tf.data.Dataset.from_tensor_slices((wave.values, wave.values)).batch(50)
    np.testing.assert_allclose(misses(fitted(wave, data=pairs)[0], wave), misses(usual, wave), atol=1e-4)
    single_states = tf.data.Dataset.from_tensor_slices(wave.values)
    assert kp.PolytopicAutoencoder.from_snapshots(single_states).state_size == 400


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda states: states.repeat(), "repeats without end"),
        (lambda states: states.take(0), "no snapshots"),
        (lambda states: states.map(lambda v: (v, 2 * v)), r"pairs \(v, v\)"),
        (lambda states: states.map(lambda v: {"v": v}), "flat states"),
    ],
)
def test_bad_datasets(wave, change, message):
    with pytest.raises(kp.InputError, match=message):
        fitted(wave, data=change(tf.data.Dataset.from_tensor_slices(wave.values)))


def test_an_unknown_optimizer_is_named(wave):
    with pytest.raises(kp.InputError, match="adamant"):
        fitted(wave, optimizer="adamant")
