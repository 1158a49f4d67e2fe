"""Estimators and forecasters, in the files' own runtimes."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tensorflow as tf

import keras_pae as kp
from keras_pae.cli import main
from keras_pae.export import kinds, tflite
from keras_pae.export.litert import LiteFunction


def lite(folder, name):
    return LiteFunction((folder / name).read_bytes())


@pytest.fixture(scope="module")
def forecasting(trained, wave, tmp_path_factory):
    """A forecaster with a delay, and the folder to which the command exported it."""
    forecaster, folder = kp.Forecaster.from_model(trained, wave[:90], delays=1), tmp_path_factory.mktemp("f")
    forecaster.save(folder / "forecaster.keras")
    assert main(["export", str(folder / "forecaster.keras"), "--out", str(folder / "out")]) == 0
    return forecaster, folder / "out"


def test_stepping_the_files_gives_the_forecast(forecasting, states, difference):
    forecaster, folder = forecasting
    details = json.loads((folder / "manifest.json").read_text())["forecaster"]
    first = states[: details["start_size"]]
    expected = forecaster.predict(first, details["step"] * np.arange(12))[details["delays"] :]
    signatures = tf.saved_model.load(str(folder / "saved_model" / "1"))
    runtimes = [
        [lite(folder, f"{name}.tflite") for name in ("start", "step", "decoder")],
        [signatures.start, signatures.step, signatures.decode],
    ]
    for start, step, decode in runtimes:
        memories = [start(first.reshape(1, -1))]
        while len(memories) < len(expected):
            memories.append(step(memories[-1]))
        assert difference(np.asarray(decode(np.vstack(memories))), expected) < 1e-3


def test_a_forecasters_bad_rows_and_no_rows(forecasting, check_guards):
    forecaster, folder = forecasting
    check_guards(folder, {one.input_name: one.samples for one in forecaster.functions().values()})


def test_an_estimator_from_sensors_in_half_precision(
    trained_modal, wave, states, tmp_path, check_guards, difference
):
    estimator = kp.Estimator.from_model(trained_modal, wave[:90], sensors=[3, 47, 88, 130, 255, 333])
    manifest = kp.export.export_model(estimator, tmp_path, float16=True)
    assert (manifest["kind"], manifest["estimator"]["sensors"]) == ("estimator", list(estimator.sensors))
    readings = states[:, estimator.sensors]
    assert difference(lite(tmp_path, "encoder.tflite")(readings), estimator.encode(readings)) < 1e-4
    weights = lite(tmp_path, "coefficients.tflite")(readings)
    assert difference(weights, estimator.coefficients(readings)) < 1e-3
    assert 1e-6 < difference(lite(tmp_path, "estimator.tflite")(readings), estimator.predict(readings)) < 1e-3
    check_guards(tmp_path, {"readings": readings})


def test_an_estimator_gives_the_target_in_half_precision(pinned, wave, tmp_path, difference):
    estimator = kp.Estimator.from_model(pinned, wave[:90], sensors=[3, 88, 255], noise=0.02, delays=0)
    description, name = kinds.describe(estimator), "estimator.tflite"
    tflite.write(replace(description, files={name: description.files[name]}), tmp_path, float16=True)
    estimate, readings = lite(tmp_path, name), np.float32(wave.values[:4, estimator.sensors])
    assert difference(estimate(readings), estimator.predict(readings)) > 1e-5  # so it is halved
    assert difference(estimate(np.float32([pinned.target[estimator.sensors]])), [pinned.target]) < 1e-5
