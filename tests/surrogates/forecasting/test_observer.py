import json

import numpy as np
import pytest
import tensorflow as tf

import keras_pae as kp
from keras_pae.export.litert import LiteFunction


@pytest.fixture(scope="module")
def estimates(observer, readings, rod):
    return observer.predict(readings, inputs=rod[1].inputs, return_std=True)


def test_it_tracks_a_run_from_no_knowledge(observer, readings, rod, pooled, nearest):
    late, truth = observer.predict(readings[60:], inputs=rod[1].inputs[60:]), rod[1].values[60:]
    assert pooled(late, truth) < pooled(nearest(observer.model, truth), truth) + 0.02
    weights = observer.coefficients(readings[60:], inputs=rod[1].inputs[60:])
    assert weights.min() >= 0
    np.testing.assert_allclose(weights @ observer.model.vertices, late, atol=1e-4)


def test_two_deviations_cover_most_values(estimates, rod):
    assert 0.85 < np.mean(np.abs(estimates[0] - rod[1].values) <= 2 * estimates[1]) < 0.99


def test_one_sample_at_a_time_gives_the_same(observer, estimates, readings, rod):
    for _ in range(2):
        observer.reset()
        held = [None, *rod[1].inputs]
        answers = [observer.update(readings[k], inputs=held[k], return_std=True) for k in range(12)]
        np.testing.assert_allclose(np.swapaxes(answers, 0, 1), np.array(estimates)[:, :12], atol=1e-5)


def test_missing_readings_are_skipped_and_widen_the_bars(observer, estimates, readings, rod, pooled):
    patchy, truth = readings.copy(), rod[1].values
    patchy[:, 0], patchy[100:120] = np.nan, np.nan
    states, std = observer.predict(patchy, inputs=rod[1].inputs, return_std=True)
    assert pooled(states[20:], truth[20:]) < pooled(estimates[0][20:], truth[20:]) + 0.02
    assert std[0].mean() > 2 * estimates[1][0].mean()
    np.testing.assert_array_equal(
        observer.predict(np.ma.masked_invalid(patchy), inputs=rod[1].inputs), states
    )


@pytest.mark.parametrize("wrong", [5.0, -1e300])
def test_a_broken_sensor_is_named_and_outvoted(wrong, observer, estimates, readings, rod, pooled):
    broken = readings.copy()
    broken[80:, 1] = wrong
    with pytest.warns(
        UserWarning, match=r"^sensor 1 \(index \d+\) reads \S+ in row 80 [^;]*contradicts the model"
    ):
        states = observer.predict(broken, inputs=rod[1].inputs)
    assert pooled(states, rod[1].values) < pooled(estimates[0], rod[1].values) + 0.01


def test_an_estimate_that_all_sensors_contradict_recovers(observer, readings, rod, pooled):
    rows = np.r_[0:60, 130:200]
    with pytest.warns(UserWarning, match="contradicts the model"):
        states = observer.predict(readings[rows], inputs=rod[1].inputs[rows])
    reference = observer.predict(readings[130:], inputs=rod[1].inputs[130:])
    assert pooled(states[-40:], reference[-40:]) < 0.02


def test_noise_may_be_given_for_each_sensor_in_its_units(observer, estimates, readings, rod):
    sizes = 0.02 * rod[0].values[:, observer.sensors].std(axis=0)
    same = kp.Observer.from_forecaster(observer.forecaster, rod[0], observer.sensors, noise=sizes)
    np.testing.assert_allclose(same.predict(readings, inputs=rod[1].inputs), estimates[0], atol=1e-4)


def test_one_sensor_follows_a_model_with_a_past(swinging, swing, excess):
    observer, test = kp.Observer.from_forecaster(swinging, swing[:150], sensors=1), swing[150:]
    assert excess(observer.predict(test.values[:, observer.sensors])[20:], test[20:]) < 1.5


def test_readings_may_come_between_the_models_steps(forecaster, wave, at_phases, excess):
    observer = kp.Observer.from_forecaster(forecaster, wave[:90], sensors=3)
    times = np.cumsum(np.random.default_rng(0).choice([0.37, 0.74, 0.03], 40))
    test = at_phases(times)
    assert excess(observer.predict(test.values[:, observer.sensors], times=times)[10:], test[10:]) < 1.5


def test_parameters_and_changing_inputs_are_used(driven, driven_runs, excess):
    train, test = driven_runs([0.8, 1.2], [0.7, 0.9]), driven_runs([0.95], [0.8])
    observer = kp.Observer.from_forecaster(driven, train, sensors=2, noise=0.01)
    states = observer.predict(test.values[:, observer.sensors], test.inputs, 0.95)
    assert excess(states[10:], test[10:]) < 1.5


def test_it_saves_and_its_export_gives_its_estimates(observer, readings, rod, tmp_path):
    observer.save(tmp_path / "observer.keras")
    loaded, inputs, patchy = kp.load_model(tmp_path / "observer.keras"), rod[1].inputs, readings[:30].copy()
    patchy[[0, 7], 1], patchy[9] = np.nan, np.nan
    states, std = observer.predict(patchy, inputs[:30], return_std=True)
    np.testing.assert_array_equal(loaded.predict(patchy, inputs[:30]), states)
    assert json.loads(json.dumps(loaded.describe())) == observer.describe()

    assert kp.export.export_model(loaded, tmp_path / "out")["kind"] == "observer"
    saved = tf.saved_model.load(str(tmp_path / "out" / "saved_model" / "1"))
    names = ("start", "step", "decoder", "std")
    lite = [LiteFunction((tmp_path / "out" / f"{name}.tflite").read_bytes()) for name in names]
    for start, step, decode, deviations in (lite, [saved.start, saved.step, saved.decode, saved.std]):
        memories = [start(np.float32(patchy[:1]))]
        for reading, held in zip(patchy[1:], inputs, strict=False):
            memories.append(step(np.float32([[*np.ravel(memories[-1]), *reading, *held]])))
        np.testing.assert_allclose(decode(np.vstack(memories)), states, atol=1e-3)
        np.testing.assert_allclose(deviations(np.vstack(memories)), std, rtol=0.05, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sensors": 0}, "sensors must be a whole number of at least 1"),
        ({"sensors": [64]}, "a state has only 64 values"),
        ({"noise": -1}, "noise must be a finite number of at least 0"),
        ({"noise": [0.1, 0.1]}, "a size for each of the 3 sensors"),
        ({"sensors": [1], "region": [1, 2]}, "sensors must be a count"),
        ({"forecaster": None}, "must be a Forecaster"),
        ({"train": kp.Snapshots(np.eye(64))}, "an observer needs the time of each snapshot"),
        (
            {"train": kp.Snapshots(np.eye(64), times=range(64))},
            "has 3 inputs and 0 parameters, but train has 0",
        ),
    ],
)
def test_bad_settings_are_refused(rod_forecaster, rod, change, message):
    with pytest.raises(kp.InputError, match=message):
        kp.Observer.from_forecaster(**{"forecaster": rod_forecaster, "train": rod[0], "sensors": 3} | change)


@pytest.mark.parametrize(
    ("reading", "inputs", "message"),
    [
        ([0, 0], [0, 0, 0], "readings must have 3 values a row"),
        ([0, np.inf, 0], [0, 0, 0], "readings has an infinite value"),
        (np.zeros((2, 3)), [0, 0, 0], "update takes one sample"),
        ([0, 0, 0], None, "inputs are missing"),
    ],
)
def test_a_bad_sample_is_refused_and_changes_nothing(observer, reading, inputs, message):
    observer.reset()
    observer.update([0, 0, 0])
    with pytest.raises(kp.InputError, match=message):
        observer.update(reading, inputs)
    expected = observer.predict(np.zeros((2, 3)), np.zeros(3))[1]
    np.testing.assert_allclose(observer.update([0, 0, 0], [0, 0, 0]), expected, atol=1e-6)
