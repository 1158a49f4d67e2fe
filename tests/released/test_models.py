"""The release's snapshot file, models and weights open whole, and train on."""

import keras
import numpy as np
import pytest

import keras_pae as kp

MODELS = ["conv.keras", "modal.keras", "stage_1.keras", "compiled.keras", "run", "search"]


def error(model, data):
    return kp.evaluate(model, data).reconstruction_error


def test_the_snapshot_file_opens(outputs):
    data = kp.load_snapshots("wave.npz")
    for name in ("values", "nodes", "cells", "times"):
        np.testing.assert_array_equal(getattr(data, name), outputs[name])
    np.testing.assert_array_equal(data.mass.toarray(), outputs["mass"])
    assert (data.layout, data.domain.component_names) == ("blocked", ("u", "v"))


@pytest.mark.parametrize("name", MODELS)
def test_a_model_gives_the_same_numbers(name, outputs, sets, assert_as_released):
    model = kp.load_model(name)
    assert_as_released(model, name)
    assert model.stage == outputs[f"{name}:stage"]
    assert list(model.notes) == list(outputs[f"{name}:notes"])
    np.testing.assert_array_equal(model.domain.mass.toarray(), outputs["mass"])

    result = kp.evaluate(model, sets[1])
    errors = [result.reconstruction_error, result.pod_error, result.centered_pod_error, result.polytope_error]
    np.testing.assert_allclose([*errors, result.spread], outputs[f"{name}:figures"], rtol=1e-3)


@pytest.mark.parametrize("release", ["cece369"])
def test_a_model_keeps_its_target(sets, assert_as_released):
    model, target = kp.load_model("target.keras"), sets[0].values[0]
    assert_as_released(model, "target.keras")
    np.testing.assert_allclose(model.target, target)
    np.testing.assert_allclose(model.decode(model.encode(target)), target, atol=1e-5)


@pytest.mark.parametrize("name", ["conv.keras", "modal.keras"])
def test_a_model_survives_being_saved_again(name, assert_as_released):
    keras.saving.load_model(name).save("again.keras")
    assert_as_released(kp.load_model("again.keras"), name)


@pytest.mark.parametrize("encoder", ["conv", "modal"])
def test_weights_load_into_a_new_model(encoder, sets, assert_as_released):
    model = kp.PolytopicAutoencoder.from_snapshots(sets[0], 3, 2, encoder, depth=1, width=0.25)
    model.load_weights(f"{encoder}.weights.h5")
    assert_as_released(model, f"{encoder}.keras")


def test_a_model_of_stage_1_gets_the_other_stages(sets):
    train, test = sets
    model = kp.load_model("stage_1.keras")
    before = error(model, test)
    history = kp.fit_stages(model, train, seed=0, epochs=(1, 1, 8), verbose=False)
    assert list(history) == ["clusters", "fine_tune"]
    assert model.stage == 3
    assert error(model, test) < before / 2


@pytest.mark.parametrize("name", ["conv.keras", "modal.keras"])
def test_a_finished_model_trains_on(name, release, sets):
    train = sets[0]
    model = kp.load_model(name)
    before = error(model, train)
    history = kp.fit_stages(model, train, seed=0, epochs=(1, 1, 20), verbose=False)
    assert list(history) == ["fine_tune"]
    converged = release != "51b3be7"  # later ones may have nothing to gain, and are then kept as they are
    assert error(model, train) < (1.0001 if converged else 1) * before


def test_a_compiled_model_keeps_its_loss_and_its_optimizer(sets):
    values = sets[0].values
    model = keras.saving.load_model("compiled.keras")
    assert isinstance(model.loss, kp.losses.MNormLoss)
    assert model.optimizer.iterations == 2
    assert np.isfinite(model.fit(values, values, verbose=0).history["loss"]).all()
    assert model.optimizer.iterations == 4


def test_a_model_of_the_public_layers_gives_the_same_numbers(outputs, sets):
    own = keras.saving.load_model("own.keras")
    np.testing.assert_allclose(own(sets[1].values), outputs["own.keras:states"], atol=1e-5)
