import numpy as np
import pytest

import keras_pae as kp
from keras_pae.surrogates.timeline import Timeline


def timeline(times, values=None, **labels):
    values = np.arange(len(times)) if values is None else values
    return Timeline.of(kp.Snapshots(np.outer(values, [1.0, 2.0]), times=times, **labels), "a forecast")


def stretches(*args, **labels):
    return [rows.tolist() for rows in timeline(*args, **labels).stretches]


def test_a_gap_ends_a_stretch_and_a_missing_snapshot_does_not():
    assert stretches([0, 1, 3, 4, 5, 20, 21, 22]) == [[0, 1, 2, 3, 4], [5, 6, 7]]


def test_steps_that_grow_steadily_are_no_gaps():
    assert len(stretches(np.geomspace(1e-3, 10, 40))) == 1


def test_runs_are_told_apart_by_label_or_by_parameters():
    assert stretches([0, 0, 1, 1], runs=[5, 3, 5, 3]) == [[0, 2], [1, 3]]
    assert stretches([0, 1, 0, 1], parameters=[[1], [1], [2], [2]]) == [[0, 1], [2, 3]]


def test_a_state_written_twice_counts_once():
    assert stretches([0, 1, 1, 2], values=[1, 2, 2, 3]) == [[0, 2, 3]]


@pytest.mark.parametrize("mean", [0, 101325])
def test_unlabelled_runs_are_told_from_a_restart_whatever_the_mean(mean):
    assert stretches([0, 1, 1, 2], values=mean + np.array([-50, 0, 0.01, 50])) == [[0, 2, 3]]
    with pytest.raises(kp.InputError, match="differ, but both have the time 0"):
        timeline([0, 1, 0, 1], values=mean + np.array([0, 50, 25, 10]))


def test_the_step_survives_times_written_with_few_digits():
    assert timeline(np.round(np.arange(301) / 3, 2)).step == pytest.approx(1 / 3)


def test_resampling_is_exact_for_a_cubic():
    times = np.array([0, 0.3, 1.1, 1.5, 2.4, 3.0])
    even = timeline(times).resample(times[:, None] ** 3, 0.5, smooth=True)
    np.testing.assert_allclose(even[:, 0], (0.5 * np.arange(7)) ** 3, atol=1e-12)


def test_a_missing_snapshot_is_marked_as_interpolated():
    assert timeline([0, 1.01, 3, 4]).nearest(1.0)[1].tolist() == [True, True, False, True, True]


def test_what_is_no_time_series_is_refused():
    with pytest.raises(kp.InputError, match="snapshots 0 and 2 differ, but both have the time 0.*runs="):
        timeline([0, 1, 0, 1])
    with pytest.raises(kp.InputError, match="pass what changes during a run as inputs"):
        timeline([0, 1, 2], parameters=[[1], [2], [3]])
