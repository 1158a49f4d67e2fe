import dask.array
import numpy as np
import pytest

from keras_pae.data import Snapshots, load_snapshots
from keras_pae.errors import InputError

TIMES = np.array([0.0, 1, 4, 0, 2, 3])
RUNS = [0, 0, 0, 1, 1, 1]


@pytest.fixture
def holed():
    """(T, N, C), linear in time, with gaps at points 0, 1 and 2, and none of point 2 in the second run."""
    values = TIMES[:, None, None] + np.arange(10).reshape(5, 2)
    values[1, 0, 1], values[3, 1, 0], values[3:, 2] = np.nan, np.inf, np.nan
    values.flags.writeable = False
    return values


@pytest.mark.parametrize("hold", [np.asarray, dask.array.from_array])
def test_gaps_are_dropped_or_filled_within_their_run(holed, hold):
    dropped = Snapshots(hold(holed), missing="drop")
    assert dropped.domain.mask.tolist() == [True, True, True, False, False]
    np.testing.assert_array_equal(dropped.values, holed[:, 3:].reshape(6, 4))
    assert "3 of 5 points are missing in some snapshots" in dropped.notes[0]
    filled = Snapshots(hold(holed), times=TIMES, runs=RUNS, missing="fill")
    fields = filled.domain.fields(filled.values)
    assert filled.domain.mask.tolist() == [False, False, True, False, False]
    assert (fields[1, 0, 1], fields[3, 1, 0]) == (2, 4)
    assert filled.notes[0].startswith("2 missing values")


def test_refusals_name_the_way_on(holed, tmp_path):
    with pytest.raises(InputError, match="--missing drop.*--missing fill"):
        Snapshots(holed)
    with pytest.raises(InputError, match="every point.*--missing fill"):
        Snapshots(holed[:, :3], missing="drop", layout="blocked")
    with pytest.raises(InputError, match="missing must be"):
        Snapshots(holed, missing="zero")
    np.save(tmp_path / "a.npy", holed)
    model = Snapshots(np.ones_like(holed)).domain
    with pytest.raises(InputError, match="that the model needs.*--missing fill"):
        load_snapshots(tmp_path / "a.npy", like=model, missing="drop")
    assert load_snapshots(tmp_path / "a.npy", like=model, missing="fill").values.shape == (6, 10)
