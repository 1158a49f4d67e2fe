import numpy as np
import pytest

import keras_pae as kp
from keras_pae.surrogates.estimating.rivals import compare_estimates


def test_the_errors_of_sensors_are_those_of_the_full_states(estimator, wave, error):
    train, test = wave.split(90)
    weights = estimator.coefficients(test.values[:, estimator.sensors])
    result = compare_estimates(estimator, train, test, weights)
    ours, linear, _ = (np.mean(errors / result.norms) for errors in result.errors.values())
    readings = test.values[:, estimator.sensors]
    assert ours == pytest.approx(error(estimator.predict(readings), test), rel=1e-3)
    pod = kp.POD.from_snapshots(train, int(result.names[1].split()[-1]), centered=True)
    fit = np.linalg.lstsq(pod.modes[:, estimator.sensors].T, (readings - pod.mean[estimator.sensors]).T)[0]
    assert linear == pytest.approx(error(pod.decode(fit.T), test), rel=1e-3)


def test_the_linear_rival_gets_the_same_past(one_sensor, wave):
    train, test = wave.split(90)
    result = compare_estimates(one_sensor, train, test, kp.evaluate(one_sensor, test).coefficients)
    known, asked = (
        np.column_stack(
            [np.lib.stride_tricks.sliding_window_view(part.values[:, 190], 3), np.ones(len(part) - 2)]
        )
        for part in (train, test)
    )
    expected = asked @ np.linalg.lstsq(known, result.pod.encode(train.values[2:]))[0]
    np.testing.assert_allclose(result.linear_latent[2:], expected, atol=1e-3)
