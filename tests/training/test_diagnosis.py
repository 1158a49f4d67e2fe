import numpy as np

from keras_pae.training import diagnosis
from keras_pae.training.problem import NOVEL_ABOVE

T = np.linspace(0, 1, 400)
CYCLE = np.column_stack([np.cos(130 * T), np.sin(130 * T)])
GROWING = CYCLE / (1 + np.exp(-30 * (T - 0.4)))[:, None]
DECAYING = np.column_stack([np.exp(-10 * T), np.exp(-20 * T)])


def test_only_a_trajectory_that_reaches_a_cycle_settles():
    assert diagnosis.settles(GROWING, T)
    assert not diagnosis.settles(GROWING, times=T % 0.5)
    for points in (CYCLE, DECAYING, GROWING[::-1], np.random.default_rng(0).permutation(GROWING)):
        assert not diagnosis.settles(points, None)


def test_only_data_that_does_not_recur_is_novel():
    assert diagnosis.novelty(np.random.default_rng(0).normal(size=(400, 16))) > NOVEL_ABOVE
    assert max(diagnosis.novelty(points) for points in (CYCLE, GROWING, DECAYING)) < NOVEL_ABOVE


def test_only_a_trajectory_that_ends_on_new_ground_drifts():
    assert diagnosis.drifts(DECAYING[:80])
    assert not any(diagnosis.drifts(points) for points in (CYCLE, GROWING, DECAYING))


def test_validation_blocks_lie_inside():
    np.testing.assert_array_equal(
        diagnosis.validation_rows(np.ones(100), 0.1), [*range(27, 32), *range(57, 62)]
    )
    assert not len(diagnosis.validation_rows(np.ones(10), 0.1))
