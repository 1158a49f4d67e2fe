import numpy as np

import keras_pae as kp
from keras_pae.training import weighting


def runs_of(count, length):
    labels = np.repeat(np.arange(count), length)
    points = np.column_stack([labels, np.tile(np.linspace(0, 1, length), count)])
    return kp.Snapshots(points, runs=labels), points


def test_validation_blocks_lie_inside_each_run():
    held = weighting.validation_mask(*runs_of(2, 100), 0.1).reshape(2, 100)
    assert held.sum(axis=1).tolist() == [10, 10]
    assert not held[:, [0, -1]].any()


def test_of_many_runs_an_inner_one_is_held_out_whole():
    held = weighting.validation_mask(*runs_of(7, 10), 0.1)
    np.testing.assert_array_equal(np.flatnonzero(held), range(30, 40))


def test_few_snapshots_are_all_trained_on():
    assert not weighting.validation_mask(*runs_of(1, 10), 0.1).any()


def test_recency_starts_anew_in_each_run():
    first, second = weighting.recency_factors(runs_of(2, 50)[0]).reshape(2, 50)
    np.testing.assert_array_equal(first, second)
    assert first[-1] > 40 * first[0]
