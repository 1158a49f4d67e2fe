import numpy as np
import pytest

import keras_pae as kp
from keras_pae.data.holdout import Folds, has_enough_runs, validation_mask


def runs_of(*lengths):
    labels = np.repeat(np.arange(len(lengths)), lengths)
    return kp.Snapshots(np.random.default_rng(0).random((len(labels), 2)), runs=labels)


@pytest.mark.parametrize(
    ("lengths", "enough"), [([10] * 4, False), ([10] * 5, True), ([100, 10, 10, 10, 10], False)]
)
def test_every_way_agrees_on_enough_runs(lengths, enough):
    data = runs_of(*lengths)
    held = validation_mask(data, 0.1)
    takes_whole_runs = not set(data.runs[held]) & set(data.runs[~held])
    assert has_enough_runs(data.runs) == Folds.of(len(data), runs=data.runs).by_runs == enough
    assert takes_whole_runs == enough


def test_blocks_lie_inside_each_run():
    held = validation_mask(runs_of(100, 100), 0.1).reshape(2, 100)
    assert held.sum(axis=1).tolist() == [10, 10]
    assert not held[:, [0, -1]].any()


def test_with_points_a_central_run_is_held_out():
    data = runs_of(*[10] * 7)
    points = np.array([3.0, 0, 1, 2, 4, 5, 6])[data.runs, None]
    assert np.flatnonzero(validation_mask(data, 0.1, points=points)).tolist() == list(range(10))


@pytest.mark.parametrize("like", [None, "last", "blocks", "runs", "random"])
@pytest.mark.parametrize("lengths", [[3], [4], [1, 1, 1], [2, 2], [3, 1], [1] * 30, [50, 3]])
def test_both_parts_have_snapshots(like, lengths):
    held = validation_mask(runs_of(*lengths), 0.1, like=like)
    assert 0 < held.sum() <= len(held) / 2


def test_folds_of_blocks_keep_both_ends():
    folds = Folds.of(50, n_blocks=25)
    assert folds.numbers[:12].tolist() == [0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 0, 0]
    times_held = sum(held.astype(int) for _, held in folds)
    assert times_held.tolist() == [0, 0] + [1] * 46 + [0, 0]


def test_neighbouring_runs_go_to_other_folds_and_extreme_ones_do_not_validate():
    speeds = np.array([3.0, 0, 5, 1, 4, 2])
    runs = np.repeat(np.arange(6), 2)
    folds = Folds.of(12, runs=runs, parameters=speeds[runs, None])
    assert folds.numbers[::2].tolist() == [3, 0, 0, 1, 4, 2]
    assert folds.inner[::2].tolist() == [True, False, False, True, True, True]


def test_equal_settings_of_a_sweep_share_a_fold():
    assert Folds.of(4, parameters=np.array([[2.0], [1], [2], [3]])).numbers.tolist() == [1, 0, 1, 2]
