import numpy as np
import pytest

import keras_pae as kp
from keras_pae.tuning.sharing import read_shared, share
from keras_pae.tuning.validation import validation_rows


def snapshots(count, **labels):
    return kp.Snapshots(np.random.default_rng(0).random((count, 3)), **labels)


@pytest.mark.parametrize(
    ("data", "split", "expected"),
    [
        (snapshots(100), None, range(85, 95)),
        (snapshots(40, runs=[0] * 20 + [1] * 20), None, [17, 18, 37, 38]),
        (snapshots(40, runs=[0, 1] * 20), "last", [34, 35, 36, 37]),
        (snapshots(25, runs=np.repeat(list("abcde"), 5)), None, range(10, 15)),
        (snapshots(25, runs=np.repeat(list("abcde"), 5)), "last", [3, 8, 13, 18, 23]),
        (snapshots(6, runs=[0, 0, 1, 1, 2, 2]), "last", [2, 3]),
        (snapshots(20, parameters=np.arange(20.0)), None, [5, 15]),
        (snapshots(20), "random", [5, 15]),
    ],
)
def test_the_rows_that_score_a_trial(data, split, expected):
    assert validation_rows(data, split).tolist() == list(expected)


def test_blocks_cover_the_whole_range():
    rows = validation_rows(snapshots(200), "blocks")
    assert len(rows) == 20 and 0 < rows[0] < 40 and 160 < rows[-1] < 199


def test_workers_get_the_runs_and_the_target(tmp_path):
    data = snapshots(6, runs=list("aaabbb"), times=[0, 1, 2] * 2, parameters=[1.0] * 3 + [2.0] * 3)
    share(tmp_path, data, np.ones(3))
    found, target = read_shared(tmp_path)
    for name in ("values", "runs", "times", "parameters"):
        np.testing.assert_array_equal(getattr(found[2:], name), getattr(data[2:], name))
    assert target.tolist() == [1, 1, 1]
