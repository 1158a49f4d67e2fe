import copy
import warnings

import keras
import numpy as np
import pytest

import keras_pae as kp


def test_three_sensors_come_close_to_the_full_state(estimator, wave, excess):
    test = wave[90:]
    states = estimator.predict(test.values[:, estimator.sensors])
    assert len(set(estimator.sensors)) == 3 and estimator.delays == 0
    assert states.shape == (30, 400)
    assert excess(states, test) < 1.3


def test_a_row_alone_gives_what_it_gives_among_others(estimator, wave):
    readings = wave.values[:5, estimator.sensors]
    np.testing.assert_allclose(estimator.encode(readings[3]), estimator.encode(readings)[3], atol=1e-6)
    assert estimator.predict(readings[3]).shape == (400,)
    assert estimator.coefficients(readings[3]).shape == (9,)
    assert estimator.predict(readings[:0]).shape == (0, 400)


@pytest.mark.parametrize("size", [10.0, 1e6, 1e300])
def test_any_readings_give_a_state_in_the_polytope(estimator, wave, size):
    readings = size * np.random.default_rng(0).standard_normal((20, 3))
    with pytest.warns(UserWarning, match="outside the training range"):
        weights, (states, std) = (
            estimator.coefficients(readings),
            estimator.predict(readings, return_std=True),
        )
    assert weights.min() >= 0 and np.isfinite(std).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_allclose(states, weights @ estimator.model.vertices, atol=1e-4)
    wall = np.ptp(wave.values, axis=0) == 0
    np.testing.assert_allclose(states[:, wall], wave.values[:20, wall], atol=1e-4)


def test_fitting_for_the_noise_lowers_the_error_under_it(trained_modal, wave, error):
    sensors, test = [385, 388, 391, 394, 190, 193], wave[np.tile(np.arange(90, 120), 10)]
    noise = 0.3 * wave.values[:90, sensors].std(axis=0) * np.random.default_rng(1).standard_normal((300, 6))
    errors = []
    for stated in (0.0, 0.3):
        estimator = kp.Estimator.from_model(trained_modal, wave[:90], sensors, stated)
        assert estimator.sensors.tolist() == sensors
        with warnings.catch_warnings(action="error" if stated else "ignore"):
            errors.append(error(estimator.predict(test.values[:, sensors] + noise), test))
    assert errors[1] < 0.9 * errors[0]
    assert estimator.validation_error == pytest.approx(errors[1], rel=0.3)


@pytest.mark.parametrize("form", ["nodes", "values", "indices"])
def test_sensors_stay_in_the_region(trained_modal, wave, form):
    nodes = (wave.nodes[:, 0] > 1.2) & (wave.nodes[:, 1] < 0.4)
    allowed = np.tile(nodes, 2)
    region = {"nodes": nodes, "values": allowed, "indices": np.flatnonzero(allowed)}[form]
    sensors = kp.Estimator.from_model(trained_modal, wave[:30], 3, region=region).sensors
    assert allowed[sensors].all()
    assert np.ptp(wave.values[:, sensors], axis=0).min() > 0


def test_one_sensor_turns_to_its_past_unasked(trained_modal, wave, excess):
    estimator, test = kp.Estimator.from_model(trained_modal, wave[:90], 1), wave[60:]
    assert estimator.delays > 0 and estimator.interval == pytest.approx(0.37)
    states = estimator.predict(test.values[:, estimator.sensors])
    assert excess(states[-15:], test[-15:]) < 1.3


def test_rows_without_a_past_are_estimated_alone(one_sensor, trained_modal, wave, error):
    alone = kp.Estimator.from_model(trained_modal, wave[:90], [190], delays=0)
    test = wave[[*range(90, 100), *range(110, 120)]]
    readings = test.values[:, [190]]
    with_past, without = one_sensor.predict(readings, test.times), alone.predict(readings)
    assert np.flatnonzero((with_past == without).all(axis=1)).tolist() == [0, 1, 10, 11]
    assert error(with_past, test) < 0.5 * error(without, test)


def test_a_short_past_serves_until_the_long_one_is_there(one_sensor, trained_modal, wave):
    longer = kp.Estimator.from_model(trained_modal, wave[:90], [190], delays=5)
    readings = wave.values[90:, 190]
    same = (longer.encode(readings) == one_sensor.encode(readings)).all(axis=1)
    assert np.flatnonzero(same).tolist() == [0, 1, 2, 3, 4]


def test_past_readings_may_come_at_another_rate(one_sensor, at_phases, excess):
    times = np.cumsum(np.random.default_rng(0).uniform(0.03, 0.08, 100))
    test = at_phases(times, times=times)
    assert excess(one_sensor.predict(test.values[:, 190], times)[20:], test[20:]) < 1.5


def test_a_series_without_times_uses_no_past(trained_modal, at_phases):
    train = at_phases(np.linspace(0, 6, 30))
    assert kp.Estimator.from_model(trained_modal, train, [390]).delays == 0
    with pytest.raises(kp.InputError, match="past readings needs the time of each snapshot"):
        kp.Estimator.from_model(trained_modal, train, [390], delays=2)


def test_parameters_give_the_state_between_those_of_a_sweep(sweep, at_phases, excess):
    phases = np.array([1.0, 1.37, 2.21, 2.95])
    assert sweep.sensors is None
    with warnings.catch_warnings(action="error"):
        states = sweep.predict(np.column_stack([phases, np.full(4, 7.0)]))
    assert excess(states, at_phases(phases)) < 1.1


def test_a_sweep_over_decades_is_interpolated_on_a_logarithmic_axis(
    trained_modal, at_phases, excess, tmp_path
):
    phases = np.linspace(1, 3, 25)
    estimator = kp.Estimator.from_model(trained_modal, at_phases(phases, parameters=1e-4 ** phases[:, None]))
    between = phases[:-1] + 0.04
    assert excess(estimator.predict(1e-4**between), at_phases(between)) < 1.1
    kp.export.export_model(estimator, tmp_path)  # which checks that the files take the logarithm too


@pytest.mark.parametrize(("row", "text"), [([3.5, 7], "parameter 0 is 3.5"), ([2, 8], "parameter 1 is 8")])
def test_a_parameter_beyond_the_training_range_warns(sweep, row, text):
    with pytest.warns(UserWarning, match=f"{text}, outside the training range"):
        assert np.isfinite(sweep.predict(row)).all()


def test_parameters_that_do_not_fix_the_state_warn(trained_modal, driven_runs):
    with pytest.warns(UserWarning, match="same parameters differ"):
        kp.Estimator.from_model(trained_modal, driven_runs([0.8, 1.0, 1.2], [1, 1, 1]))


def test_it_is_exact_at_the_target_of_a_model(wave):
    target = np.mean(wave.values, axis=0)
    model = kp.PolytopicAutoencoder.from_snapshots(wave, 3, 2, "modal", target=target)
    estimator = kp.Estimator.from_model(model, wave[:30], [385, 390, 190], noise=0.1)
    np.testing.assert_allclose(estimator.encode(target[estimator.sensors]), model.encode(target), atol=1e-4)


def test_a_target_off_the_path_leaves_the_other_estimates_alone(wave):
    target = np.mean(wave.values, axis=0) + 0.1 * wave.values[0]
    model = kp.PolytopicAutoencoder.from_snapshots(wave, 3, 2, "modal", target=target)
    kp.fit_stages(model, wave, seed=0, epochs=(1, 1, 3), verbose=False)
    estimator = kp.Estimator.from_model(model, wave[:90], [3, 47, 88, 130, 255, 333])
    states = np.vstack([target, wave.values[90:]])
    np.testing.assert_allclose(
        estimator.encode(states[:, estimator.sensors]), model.encode(states), atol=0.01
    )


def test_a_global_dtype_policy_changes_nothing(estimator, trained_modal, wave):
    readings = wave.values[:, estimator.sensors]
    keras.config.set_dtype_policy("mixed_float16")
    try:
        states = kp.Estimator.from_model(trained_modal, wave[:90], sensors=3).predict(readings)
    finally:
        keras.config.set_dtype_policy("float32")
    np.testing.assert_array_equal(states, estimator.predict(readings))


def test_symbolic_tensors_make_a_keras_model(estimator, wave):
    readings, rows = wave.values[:5, estimator.sensors], keras.Input((3,))
    model = keras.Model(rows, [*estimator.predict(rows, return_std=True), estimator.encode(rows)])
    expected = [*estimator.predict(readings, return_std=True), estimator.encode(readings)]
    for found, wanted in zip(model(readings), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-3)


def test_it_keeps_its_own_frozen_copy_of_the_model(estimator, trained_modal):
    assert estimator.model is not trained_modal
    assert trained_modal.trainable_weights and not estimator.trainable_weights
    np.testing.assert_array_equal(estimator.model.vertices, trained_modal.vertices)


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        (np.ones((4, 2)), r"readings must have 3 values a row .* shape \(4, 2\)"),
        ([[1, 2, 3], [1, np.nan, 3]], r"readings has NaN at index \(1, 1\)"),
        ([[1, 2, 3], [1, 2]], "rows differ in length"),
        (keras.ops.ones((4, 2)), r"readings must have shape \(T, 3\)"),
    ],
)
def test_bad_readings_are_refused(estimator, readings, message):
    with pytest.raises(kp.InputError, match=message):
        estimator.predict(readings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no parameters to estimate from"),
        ({"sensors": 0}, "sensors must be a whole number of at least 1"),
        ({"sensors": 399}, "399 sensors were asked for, but only 360 values of a state ever change"),
        ({"sensors": [3, 400]}, "index 400, but a state has only 400 values"),
        ({"sensors": [0.5, 1.0]}, "sensors must list whole numbers"),
        ({"sensors": [0, 1]}, r"sensors \[0, 1\] never change"),
        ({"sensors": 3, "noise": -0.1}, "noise must be a finite number of at least 0"),
        ({"sensors": 3, "region": np.ones(7, bool)}, "each of the 200 nodes"),
        ({"sensors": 3, "region": [0, 390]}, "only 1 values of the region"),
        ({"sensors": [390], "region": [390]}, "sensors must be a count"),
        ({"sensors": [390], "delays": 50}, "only 0 training snapshots have so long an unbroken past"),
        ({"noise": 0.1}, "pass sensors too"),
    ],
)
def test_bad_arguments_are_refused(trained_modal, wave, arguments, message):
    with pytest.raises(kp.InputError, match=message):
        kp.Estimator.from_model(trained_modal, wave[:20], **arguments)


def test_bad_training_sets_are_refused(trained_modal, wave):
    constant = copy.copy(wave)
    constant.parameters = np.ones((len(wave), 1))
    with pytest.raises(kp.InputError, match=r"parameters are \[1.0\] in every snapshot"):
        kp.Estimator.from_model(trained_modal, constant)
    with pytest.raises(kp.InputError, match="at least 5 snapshots, but there are 3"):
        kp.Estimator.from_model(trained_modal, wave[:3], 3)
    with pytest.raises(kp.InputError, match="model must be a PolytopicAutoencoder"):
        kp.Estimator.from_model(wave, trained_modal, 3)
