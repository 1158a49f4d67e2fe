import numpy as np
import pytest

import keras_pae as kp
from keras_pae.surrogates.forecasting import comparison
from keras_pae.surrogates.forecasting.dmd import DMD


def test_each_held_out_stretch_is_forecast_from_the_states_it_needs(swinging, swing, error):
    test, given = swing[[*range(100, 130), *range(160, 190)]], swinging.start_size
    result, _ = comparison.compare_forecasts(swinging, swing[:100], test, 28)
    assert result.rows.tolist() == [*range(given, 28), *range(30 + given, 58)]
    states = swinging.predict(test.values[30 : 30 + given], test.times[30:58])
    relative = (result.errors["forecaster"] / result.norms)[28 - given :]
    assert relative.mean() == pytest.approx(error(states[given:], test[30 + given : 58]), rel=1e-3)
    with pytest.raises(kp.InputError, match="nothing is left to judge"):
        comparison.compare_forecasts(swinging, swing[:100], test, given)


@pytest.mark.parametrize(("from_end", "first", "known"), [(False, 150, 30), (True, 179, 1)])
def test_a_continuation_goes_past_the_data(swinging, swing, excess, from_end, first, known):
    count = len(swing) - first
    times, values, had = comparison.continuation(swinging, swing[150:180], count, from_end=from_end)
    np.testing.assert_allclose(times, swing.times[first:])
    assert had == known
    assert excess(swinging.lift.nearest(values)[0] @ swinging.model.vertices, swing[first:]) < 1.5


def test_dmd_is_exact_for_a_forced_linear_system():
    inputs = np.random.default_rng(0).standard_normal((60, 1))
    states = np.ones((60, 2))
    for index in range(59):
        states[index + 1] = states[index] @ [[0.9, 0.3], [-0.3, 0.9]] + inputs[index] * [1, 0] + 0.5
    times = 0.1 * np.arange(60)
    dmd = DMD.best(states[:40], kp.Snapshots(states[:40], times=times[:40], inputs=inputs[:40]))
    np.testing.assert_allclose(dmd.forecast(states[40], times[40:], inputs[40:]), states[40:], atol=1e-8)
