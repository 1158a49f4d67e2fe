"""A release's estimators and forecasters open whole, and give their old numbers."""

import json

import keras
import numpy as np
import pytest

import keras_pae as kp

pytestmark = pytest.mark.parametrize("release", ["cece369"])

ESTIMATORS = ["sensors", "sensors_with_past", "sensors_with_target", "parameters"]
FORECASTERS = ["forecaster", "forecaster_with_past", "forecaster_in_span", "forecaster_driven"]
ATTRIBUTES = {
    "estimator": "sensors noise delays interval",
    "forecaster": "advances_latent step delays start_size horizon horizon_tested input_range",
}


def assert_same_answers(surrogate, name, outputs):
    prefix = f"{name}:argument:"
    arguments = {key.removeprefix(prefix): value for key, value in outputs.items() if key.startswith(prefix)}
    for method in ("predict", "encode", "coefficients"):
        found = getattr(surrogate, method)(**arguments)
        np.testing.assert_allclose(found, outputs[f"{name}:{method}"], atol=1e-3, err_msg=method)


@pytest.mark.parametrize("name", ESTIMATORS + FORECASTERS)
def test_it_gives_the_same_numbers_even_when_saved_again(name, outputs):
    surrogate = kp.load_model(f"{name}.keras")
    assert_same_answers(surrogate, name, outputs)

    described = json.loads(str(outputs[f"{name}:described"]))
    for attribute in ["validation_error", "parameter_range", *ATTRIBUTES[described["kind"]].split()]:
        np.testing.assert_equal(getattr(surrogate, attribute), described[attribute], err_msg=attribute)

    signature = "serving_default" if name in ESTIMATORS else "step"
    found = surrogate(keras.ops.convert_to_tensor(outputs[f"{name}:{signature}:rows"]))
    np.testing.assert_allclose(found, outputs[f"{name}:{signature}:results"], atol=1e-3)

    surrogate.save("again.keras")
    assert_same_answers(keras.saving.load_model("again.keras"), name, outputs)


def test_both_kinds_of_recurrence_are_stored(outputs):
    described = [json.loads(str(outputs[f"{name}:described"])) for name in FORECASTERS]
    assert {one["advances_latent"] for one in described} == {True, False}


def test_snapshot_files_keep_their_labels():
    sweep, driven = kp.load_snapshots("sweep.npz"), kp.load_snapshots("driven.npz")
    assert (sweep.parameter_names, sweep.times) == (("shift", "rate"), None)
    np.testing.assert_allclose(sweep.parameters[[0, -1]], [[1, 1], [2, 100]])
    assert (driven.parameter_names, driven.input_names) == (("speed",), ("push",))
    assert driven.runs[::24].tolist() == list("abcde")
    np.testing.assert_allclose(driven.parameters[::24, 0], [0.8, 0.9, 1.0, 1.1, 1.2])
    np.testing.assert_allclose(driven.inputs[:24, 0], 0.3 * np.cos(0.7 * driven.times[:24]))
