import numpy as np
import pytest

from keras_pae.data import Snapshots, load_snapshots
from keras_pae.data.splits import run_rows
from keras_pae.errors import InputError


def numbered(count, **labels):
    """Snapshots whose values and times are their row numbers."""
    rows = np.arange(float(count))
    return Snapshots(np.tile(rows[:, None], 4), times=rows, **labels)


def test_labels_follow_slices_and_files(tmp_path):
    runs, inputs = ["b", "b", "ä", "ä", "b"], np.arange(10.0).reshape(5, 2)
    data = numbered(5, runs=runs, parameters=[1, 1, 2, 2, 1], inputs=inputs, parameter_names=["Re"])
    data[[1, 2]].save(tmp_path / "part.npz")
    for like in (None, data.domain):
        part = load_snapshots(tmp_path / "part.npz", like=like)
        assert part.runs.tolist() == ["b", "ä"]
        assert part.parameters.tolist() == [[1], [2]]
        assert part.inputs.tolist() == [[2, 3], [4, 5]]
        assert (part.parameter_names, part.input_names) == (("Re",), ("input_1", "input_2"))
    assert [rows.tolist() for rows in run_rows(data)] == [[0, 1, 4], [2, 3]]


def test_a_slice_remembers_its_rows():
    assert numbered(9)[2:][[0, 3]].source_rows.tolist() == [2, 5]


def test_absent_labels_are_none():
    data = numbered(3)[1:]
    assert (data.runs, data.parameters, data.inputs, data.input_names) == (None, None, None, ())
    assert [rows.tolist() for rows in run_rows(data)] == [[0, 1]]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ({"runs": [0, 1]}, "one label for each of the 3"),
        ({"runs": [0, np.nan, 1]}, "runs has a NaN"),
        ({"runs": ["a", None, "b"]}, "a number or a text"),
        ({"parameters": np.ones((2, 3))}, "one row for each of the 3"),
        ({"inputs": ["a", "b", "c"]}, "inputs must hold real numbers"),
        ({"inputs": [1, 2, 3], "input_names": ["a", "b"]}, "2 names"),
        ({"parameter_names": ["a"]}, "parameters is not"),
    ],
)
def test_bad_labels_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        numbered(3, **labels)


def test_last_takes_the_end_of_each_run():
    assert numbered(10).hold_out()[1].times.tolist() == [8, 9]
    assert numbered(16, runs=[7] * 10 + [3] * 5 + [9]).hold_out()[1].times.tolist() == [8, 9, 14]


def test_blocks_are_spread_over_the_run():
    test = numbered(200).hold_out(by="blocks")[1].times
    blocks = np.split(test, np.flatnonzero(np.diff(test) > 1) + 1)
    assert [len(block) for block in blocks] == [8] * 5
    assert [block.mean() // 40 for block in blocks] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("fraction", [0.01, 0.2, 0.5, 0.99])
def test_blocks_never_take_the_ends_of_a_run(fraction):
    for length in range(3, 30):
        train, test = numbered(2 * length, runs=np.repeat([0, 1], length)).hold_out(fraction, "blocks")
        assert {0, length - 1, length, 2 * length - 1} <= set(train.times)
        assert set(test.runs) == {0, 1}


@pytest.mark.parametrize("by", ["last", "blocks", "runs", "random"])
def test_a_split_is_an_ordered_seeded_partition(by):
    data = numbered(100, runs=np.repeat(list("abcde"), 20))
    train, test = data.hold_out(by=by, seed=1)
    assert len(test) == 20
    assert sorted([*train.times, *test.times]) == list(range(100))
    assert (np.diff(train.times) > 0).all() and (np.diff(test.times) > 0).all()
    np.testing.assert_array_equal(test.values[:, 0], data.hold_out(by=by, seed=1)[1].times)
    assert set(train.runs).isdisjoint(test.runs) == (by == "runs")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (numbered(9), {"by": "first"}, "by must be one of"),
        (numbered(9), {"fraction": 0}, "fraction must be"),
        (numbered(9), {"fraction": 1}, "below 1"),
        (numbered(9), {"by": "runs"}, "--runs"),
        (numbered(2), {"by": "blocks"}, "at least 3 snapshots"),
        (numbered(3, runs=[1, 2, 3]), {}, "--split runs"),
    ],
)
def test_impossible_splits_are_refused(data, options, message):
    with pytest.raises(InputError, match=message):
        data.hold_out(**options)
