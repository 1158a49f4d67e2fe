import gc
import sys

import dask.array as da
import h5py
import numpy as np
import psutil
import pytest
import zarr

from keras_pae.data import Snapshots, load_snapshots
from keras_pae.errors import InputError


def stored(kind, array, folder):
    if kind == "memmap":
        np.save(folder / "a.npy", array)
        return np.load(folder / "a.npy", mmap_mode="r")
    if kind == "h5py":
        return h5py.File(folder / "a.h5", "w").create_dataset("u", data=array)
    return zarr.array(array) if kind == "zarr" else da.from_array(array, chunks=5)


@pytest.mark.parametrize("kind", ["memmap", "h5py", "zarr", "dask"])
def test_stored_arrays_stay_stored_and_give_the_same_rows(flow, tmp_path, kind, all_lazy):
    grid = flow.grid
    grid[:, 2, 3] = np.nan
    expected = Snapshots(grid, layout="blocked").values
    _, test = Snapshots(stored(kind, grid, tmp_path), layout="blocked").split(3)
    assert isinstance(test.values, da.Array) if kind == "dask" else not isinstance(test.values, np.ndarray)
    assert (test.values.shape, test.values.dtype) == ((9, 124), np.float64)
    for rows in (slice(None), slice(2, 5), slice(1, None, 3), slice(4, 4), np.array([0, 1, 4, 8]), -1):
        np.testing.assert_array_equal(np.asarray(test.values[rows]), expected[3:][rows])


@pytest.mark.parametrize("kind", ["memmap", "h5py", "zarr", "dask"])
def test_a_gap_in_a_late_block_is_found(flow, tmp_path, kind, all_lazy):
    grid = flow.grid
    grid[10, 2, 3, 1] = np.nan
    with pytest.raises(InputError, match=r"snapshot 10, column 43 \(point \(2, 3\), component 1\)"):
        Snapshots(stored(kind, grid, tmp_path))


def test_changes_to_a_private_map_are_kept(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((4, 2000)))
    private = np.load(tmp_path / "a.npy", mmap_mode="c")
    private[:] = 7
    assert (np.asarray(Snapshots(private).values) == 7).all() and (private == 7).all()


@pytest.mark.parametrize("name", ["a.npy", "fortran.npy", "a.npz", "a.h5"])
def test_large_files_stay_open_while_a_slice_is_in_use(flow, tmp_path, name, all_lazy):
    path, columns = tmp_path / name, np.ascontiguousarray(flow.blocked.T)
    if name == "a.h5":
        with h5py.File(path, "w") as file:
            file["u"] = columns
    elif name == "a.npz":
        np.savez(path, u=columns)
    else:
        np.save(path, np.asfortranarray(columns) if name == "fortran.npy" else columns)
    part = load_snapshots(path, time_axis="last")[4:]
    gc.collect()
    assert not isinstance(part.values, np.ndarray)
    np.testing.assert_array_equal(np.asarray(part.values[1:3]), flow.blocked[5:7])
    part.save(tmp_path / "part.npz")
    np.testing.assert_array_equal(load_snapshots(tmp_path / "part.npz").values, flow.blocked[4:])


def test_a_long_series_of_large_grids_is_within_the_limits(tmp_path, monkeypatch):
    monkeypatch.setattr("keras_pae.data.limits.MAX_STATE_SIZE", 200)
    np.save(tmp_path / "a.npy", np.ones((50, 10, 10, 2)))
    assert load_snapshots(tmp_path / "a.npy").values.shape == (50, 200)


@pytest.mark.skipif(sys.platform != "linux", reason="counts resident pages as Linux does")
def test_mapped_pages_are_handed_back(tmp_path, all_lazy):
    np.save(tmp_path / "a.npy", np.ones((100, 100_000), "f4"))
    data = load_snapshots(tmp_path / "a.npy")
    assert sum(np.asarray(data.values[row : row + 1]).sum(dtype=float) for row in range(100)) == 1e7
    (mapping,) = [entry for entry in psutil.Process().memory_maps() if entry.path == str(tmp_path / "a.npy")]
    assert mapping.rss < 4e6
