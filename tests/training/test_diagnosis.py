import numpy as np

from keras_pae.training import diagnosis

T = np.linspace(0, 1, 400)
CYCLE = np.column_stack([np.cos(130 * T), np.sin(130 * T)])
GROWING = CYCLE / (1 + np.exp(-30 * (T - 0.4)))[:, None]
DECAYING = np.column_stack([np.exp(-10 * T), np.exp(-20 * T)])


def test_only_a_trajectory_that_reaches_a_cycle_settles():
    assert diagnosis.settles(GROWING, T)
    assert not diagnosis.settles(GROWING, times=T % 0.5)
    for points in (CYCLE, DECAYING, GROWING[::-1], np.random.default_rng(0).permutation(GROWING)):
        assert not diagnosis.settles(points, None)


def drifts(*runs):
    ends = np.cumsum([len(run) for run in runs])
    return diagnosis.drifts(np.vstack(runs), np.split(np.arange(ends[-1]), ends[:-1]))


def test_only_a_trajectory_that_ends_on_new_ground_drifts():
    assert drifts(DECAYING[:80])
    assert not any(drifts(points) for points in (CYCLE, GROWING, DECAYING))


def test_each_run_is_judged_by_its_own_end():
    assert drifts(DECAYING[:80], -DECAYING[:80])
    assert not drifts(DECAYING, DECAYING[:80] + 1e-4)  # the longer run has been where the shorter one ends
