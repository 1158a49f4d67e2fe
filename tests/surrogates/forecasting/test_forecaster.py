import warnings

import numpy as np
import pytest

import keras_pae as kp


def test_a_cycle_is_forecast_from_one_state(forecaster, trained_modal, wave, excess, nearest):
    test = wave[90:]
    states = forecaster.predict(test.values[0], test.times)
    assert states.shape == (30, 400) and forecaster.start_size == 1
    np.testing.assert_allclose(states[0], nearest(trained_modal, test.values[0]), atol=1e-3)
    assert excess(states, test) < 1.5
    assert forecaster.step == pytest.approx(0.37)
    assert forecaster.horizon == forecaster.horizon_tested > 10 * forecaster.step


def test_times_may_be_uneven_and_begin_anywhere(forecaster, at_phases, excess):
    phases = 1 + np.cumsum(np.random.default_rng(0).exponential(0.5, 20))
    test = at_phases(phases)
    assert excess(forecaster.predict(test.values[0], 1e6 + phases), test) < 1.5
    assert forecaster.predict(test.values[0], [3.0]).shape == (1, 400)


def test_it_learns_from_uneven_shuffled_times_with_a_gap(trained_modal, at_phases, wave, excess):
    random = np.random.default_rng(0)
    times = np.cumsum(random.uniform(0.1, 0.35, 160))
    times = random.permutation(np.delete(times, slice(60, 80)))
    forecaster = kp.Forecaster.from_model(trained_modal, at_phases(times, times=times), delays=0)
    assert excess(forecaster.predict(wave.values[90], wave.times[90:]), wave[90:]) < 1.5


def test_a_long_finely_written_series_is_learnt_at_longer_steps(trained_modal, at_phases, wave, excess):
    times = 0.004 * np.arange(6000)
    forecaster = kp.Forecaster.from_model(trained_modal, at_phases(times, times=times), delays=0)
    assert forecaster.step > 0.015
    assert excess(forecaster.predict(wave.values[90], wave.times[90:]), wave[90:]) < 1.5


def test_a_run_at_an_unseen_parameter_and_input(driven, driven_runs, excess):
    test = driven_runs([0.95], [0.8])
    with warnings.catch_warnings(action="error"):
        states = driven.predict(test.values[0], test.times, [0.95], test.inputs)
    assert excess(states, test) < 1.5
    assert excess(driven.predict(test.values[0], test.times, 0.95, 0 * test.inputs), test) > 2
    np.testing.assert_array_equal(
        driven.predict(test.values[0], test.times, test.parameters, test.inputs), states
    )


def test_few_runs_fix_how_a_parameter_acts(trained_modal, at_phases):
    """The speed is interpolated so well that ρ is still in phase after ten periods."""
    speeds, times = np.repeat([0.8, 1.0, 1.2, 1.4], 60), np.tile(0.3 * np.arange(60), 4)
    forecaster = kp.Forecaster.from_model(
        trained_modal, at_phases(speeds * times, times=times, parameters=speeds[:, None])
    )
    test = at_phases(np.array([0, 1.1 * 57]))
    latent = trained_modal.encode(test)
    np.testing.assert_allclose(forecaster.encode(test.values[0], [0, 57], 1.1), latent, atol=0.02)


def test_a_forecast_goes_on_from_the_last_of_several_states(driven, driven_runs, excess):
    test = driven_runs([0.95], [0.8])
    assert excess(driven.predict(test.values[:7], test.times, 0.95, test.inputs), test) < 1.5


def test_it_takes_delays_where_the_path_retraces_itself(swinging, swing, excess):
    test, count = swing[150:], swinging.start_size
    assert count == swinging.delays + 1 > 1
    assert excess(swinging.predict(test.values[:count], test.times), test) < 1.5
    with pytest.raises(kp.InputError, match=f"needs {count} states to start, 0.3 apart"):
        swinging.predict(test.values[0], test.times)


def test_one_state_suffices_where_it_tells_more_than_its_code(wide, torus, trained_modal):
    test = torus[150:]
    assert not wide.advances_latent and wide.start_size == 1
    np.testing.assert_allclose(wide.encode(test.values[0], test.times), trained_modal.encode(test), atol=0.01)
    assert wide.horizon == wide.horizon_tested


def test_linear_coordinates_neither_drift_nor_leave_the_simplex(wide, torus, trained_modal):
    late = wide.encode(torus.values[0], np.append(0, 0.37 * np.arange(4000, 4500)))
    np.testing.assert_allclose(late.std(axis=0), trained_modal.encode(torus).std(axis=0), rtol=0.1)
    with pytest.warns(UserWarning, match="left the known states"):
        wild = wide.encode(1e9 * torus.values[0], torus.times)
    assert wild.min() >= 0
    np.testing.assert_allclose(wild.sum(axis=1), 1, atol=1e-6)


def test_a_transient_does_not_shorten_the_horizon_of_the_cycle(trained_modal, at_phases):
    times = 0.37 * np.arange(200)
    cycle = at_phases(times + 8 * np.exp(-times / 8), times=times)
    growth = 1 / (1 + np.exp((30 - times[:, None]) / 5))
    mean = cycle.values.mean(axis=0)
    values = mean + growth * (cycle.values - mean)
    train = kp.Snapshots(values, nodes=cycle.nodes, cells=cycle.cells, mass=cycle.mass, times=times)
    forecaster = kp.Forecaster.from_model(trained_modal, train, delays=0)
    assert forecaster.horizon == forecaster.horizon_tested


def test_one_long_run_among_short_ones_is_validated_in_blocks(trained_modal, at_phases, wave, excess):
    lengths = [60, 3, 4, 2, 1]
    times = 0.37 * np.concatenate([np.arange(length) for length in lengths])
    train = at_phases(times, times=times, runs=np.repeat(list("abcde"), lengths))
    forecaster = kp.Forecaster.from_model(trained_modal, train)
    assert excess(forecaster.predict(wave.values[90], wave.times[90:]), wave[90:]) < 1.5


def test_a_state_of_rest_is_kept(trained_modal, at_phases, excess):
    rest = at_phases(np.ones(40), times=np.arange(40))
    forecaster = kp.Forecaster.from_model(trained_modal, rest)
    assert excess(forecaster.predict(rest.values[0], rest.times), rest) < 1.01
    assert forecaster.horizon == forecaster.horizon_tested


def test_chaos_gets_a_short_horizon(trained_modal, at_phases):
    logistic = [0.3]
    for _ in range(299):
        logistic.append(3.99 * logistic[-1] * (1 - logistic[-1]))
    train = at_phases(1 + 2 * np.array(logistic), times=np.arange(300.0))
    forecaster = kp.Forecaster.from_model(trained_modal, train, delays=0)
    assert 2 <= forecaster.horizon < 0.6 * forecaster.horizon_tested


def test_a_start_beside_the_cycle_returns_to_it(forecaster, trained_modal, wave):
    start = 0.9 * wave.values[20] + 0.1 * wave.values.mean(axis=0)
    latent = forecaster.encode(start, forecaster.step * np.arange(2000))
    np.testing.assert_allclose(latent[-500:].std(axis=0), trained_modal.encode(wave).std(axis=0), rtol=0.04)


@pytest.mark.parametrize("steps", [10_000, pytest.param(1_000_000, marks=pytest.mark.slow)])
def test_it_stays_on_the_simplex_and_keeps_moving(forecaster, trained_modal, wave, steps):
    latent = forecaster.encode(wave.values[0], forecaster.step * np.arange(steps))
    assert latent.min() >= 0
    np.testing.assert_allclose(latent.sum(axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(latent[-500:].std(axis=0), trained_modal.encode(wave).std(axis=0), rtol=0.1)


def test_what_lies_beyond_the_training_range_warns_and_stays_convex(driven, wave):
    times = np.arange(20.0)
    with pytest.warns(UserWarning) as caught:
        weights = driven.coefficients(1e9 * wave.values[0], times, 1e30, 0.0)
    assert "parameter 0 is 1e+30, outside the training range from 0.8 to 1.2" in str(caught[0].message)
    assert "left the known states" in str(caught[1].message)
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-5)
    with pytest.warns(UserWarning) as caught:
        driven.encode(wave.values[0], times, 1.0, 5.0)
    assert "input 0 is 5" in str(caught[0].message)


def test_states_of_exactly_zero_have_no_relative_error(rod_forecaster, rod):
    data = rod[0][:200]
    values, inputs = np.pad(data.values, [(20, 0), (0, 0)]), np.pad(data.inputs, [(20, 0), (0, 0)])
    train = kp.Snapshots(values, mass=data.mass, times=0.15 * np.arange(220), inputs=inputs)
    assert kp.Forecaster.from_model(rod_forecaster.model, train, delays=0).validation_error < 0.5


def test_a_constant_parameter_may_be_left_out(trained_modal, at_phases, wave):
    train = at_phases(wave.times[:40], times=wave.times[:40], parameters=np.full((40, 1), 0.1))
    forecaster = kp.Forecaster.from_model(trained_modal, train, delays=0)
    start = (wave.values[0], wave.times[:9])
    np.testing.assert_array_equal(forecaster.encode(*start), forecaster.encode(*start, parameters=0.1))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"state": np.ones(399)}, "state must have 400 values a row"),
        ({"state": np.full(400, np.nan)}, "state has NaN"),
        ({"state": np.ones((4, 400))}, "state must have from 1 to 3 rows"),
        ({"times": None}, "times must be a list of at least one time, but is None"),
        ({"times": [0, np.nan, 2]}, "times has NaN"),
        ({"times": [0, 2, 1]}, "times must rise, but 2 at index 1 is followed by 1"),
        ({"times": [0, 1, 1e12]}, "check its unit"),
        ({"parameters": None}, "parameters are missing"),
        ({"parameters": [[1.0, 2.0]]}, "parameters must have 1 values a row"),
        ({"parameters": [[0.9], [1.0], [1.1]]}, "the same at all times"),
        ({"inputs": None}, "inputs are missing"),
        ({"inputs": np.zeros((2, 1))}, "a row for each of the 3 times, but has 2"),
        ({"inputs": [0, np.inf, 0]}, "inputs has an infinite value"),
    ],
)
def test_bad_arguments_are_refused(driven, wave, change, message):
    good = {"state": wave.values[0], "times": [0, 1, 2], "parameters": 1.0, "inputs": np.zeros((3, 1))}
    with pytest.raises(kp.InputError, match=message):
        driven.predict(**good | change)


def test_parameters_are_not_silently_ignored(forecaster, wave):
    with pytest.raises(kp.InputError, match="parameters were given, but the training set had none"):
        forecaster.predict(wave.values[0], [0, 1], parameters=[1.0])


def test_bad_training_sets_are_refused(trained_modal, at_phases, wave):
    with pytest.raises(kp.InputError, match="a forecast needs the time of each snapshot"):
        kp.Forecaster.from_model(trained_modal, at_phases(wave.times))
    with pytest.raises(kp.InputError, match="at least 10 time steps to learn from, not 5"):
        kp.Forecaster.from_model(trained_modal, wave[:6])
    with pytest.raises(kp.InputError, match="too short to validate a forecast with 30 delays"):
        kp.Forecaster.from_model(trained_modal, wave[:40], delays=30)
