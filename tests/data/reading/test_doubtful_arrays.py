"""Axes, groups and files that look like runs, and those that only seem to."""

import h5py
import netCDF4
import numpy as np
import pytest

from keras_pae.data import load_snapshots
from keras_pae.errors import InputError

VALUES = np.random.default_rng(0).normal(size=(6, 7, 4, 5))  # times, something, y, x
RUNS = VALUES.reshape(6, 7, 20)[:3]


def write_netcdf(path, dimension, **attributes):
    ticks = {"time": np.arange(6), dimension: np.geomspace(2, 100, 7), "lat": range(4), "lon": range(5)}
    with netCDF4.Dataset(path, "w") as file:
        for name, values in ticks.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file[dimension].setncatts(attributes)
        file.createVariable("u", "f8", list(ticks))[:] = VALUES
    return path


@pytest.mark.parametrize(
    ("dimension", "attributes"), [("height", {}), ("zt", {"axis": "Z"}), ("s_rho", {"positive": "up"})]
)
def test_a_vertical_dimension_is_a_coordinate(tmp_path, dimension, attributes):
    data = load_snapshots(write_netcdf(tmp_path / "a.nc", dimension, **attributes))
    np.testing.assert_array_equal(data.values, VALUES.reshape(6, -1))
    assert data.nodes.shape == (140, 3)


def test_an_unknown_dimension_needs_a_flag(tmp_path):
    path = write_netcdf(tmp_path / "a.nc", "gap")
    with pytest.raises(InputError, match="--runs 1.*--runs none"):
        load_snapshots(path)
    assert load_snapshots(path, runs=1).values.shape == (42, 20)
    assert load_snapshots(path, runs="none").values.shape == (6, 140)


def test_a_short_inner_axis_as_long_as_a_parameter_needs_a_flag(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, u=RUNS.transpose(1, 2, 0), t=np.arange(7), x=np.arange(20), nu=[0.1, 0.2, 0.4])
    with pytest.raises(InputError, match="that of nu.*--runs 2"):
        load_snapshots(path)
    np.testing.assert_array_equal(load_snapshots(path, runs=2).values, RUNS.reshape(21, 20))


def test_a_field_named_like_a_parameter_labels_nothing(tmp_path):
    np.savez(tmp_path / "a.npz", p=RUNS[0], mu=RUNS[1])
    data = load_snapshots(tmp_path / "a.npz", field="p")
    np.testing.assert_array_equal(data.values, RUNS[0])
    assert data.parameters is None


@pytest.mark.parametrize(("suffix", "save"), [("npy", np.save), ("txt", np.savetxt)])
def test_a_few_matrices_named_for_a_parameter_need_a_flag(tmp_path, suffix, save):
    for number, run in enumerate(RUNS, 1):
        save(tmp_path / f"Re{number}00.{suffix}", run)
    with pytest.raises(InputError, match="--runs files.*--runs none"):
        load_snapshots(tmp_path)
    np.testing.assert_array_equal(load_snapshots(tmp_path, runs="files").values, RUNS.reshape(21, 20))
    np.testing.assert_array_equal(load_snapshots(tmp_path, runs="none").values, RUNS.reshape(3, 140))


def test_groups_with_words_for_names(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, run in zip(("base", "cold", "hot"), RUNS, strict=True):
            file.update({f"{name}/u": run, f"{name}/t": np.arange(7.0)})
    with pytest.raises(InputError, match="--runs groups"):
        load_snapshots(tmp_path / "a.h5")
    data = load_snapshots(tmp_path / "a.h5", runs="groups")
    np.testing.assert_array_equal(data.values, RUNS.reshape(21, 20))
    assert data.runs[::7].tolist() == ["base", "cold", "hot"]
