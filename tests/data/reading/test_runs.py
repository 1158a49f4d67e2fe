"""Runs, parameters and inputs in files of arrays, and the order of their snapshots."""

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io

from keras_pae.data import Snapshots, load_snapshots
from keras_pae.errors import InputError

T, N = 8, 30
TIMES, X = 0.5 * np.arange(T), np.linspace(0, 1, N)


def runs(count):
    """(runs, T, N)"""
    return np.random.default_rng(count).normal(size=(count, T, N))


def check(data, expected, times=TIMES):
    np.testing.assert_array_equal(np.asarray(data.values), expected.reshape(-1, N))
    np.testing.assert_array_equal(data.times, None if times is None else np.tile(times, len(expected)))
    assert len(set(data.runs)) == len(expected) == len(set(data.runs[::T]))


def saved(path, **arrays):
    if path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    else:
        np.savez(path, **arrays)
    return path


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.h5"])
@pytest.mark.parametrize(
    ("count", "axes"), [(3, (0, 1, 2)), (2, (0, 2, 1)), (3, (2, 1, 0)), (5, (1, 0, 2)), (5, (1, 2, 0))]
)
def test_an_axis_as_long_as_the_parameters_counts_runs(tmp_path, all_lazy, name, count, axes):
    mu = np.arange(count) + 0.5
    data = load_snapshots(saved(tmp_path / name, u=runs(count).transpose(axes), t=TIMES, x=X, mu=mu))
    check(data, runs(count))
    np.testing.assert_array_equal(data.parameters[:, 0], mu.repeat(T))
    np.testing.assert_array_equal(
        np.asarray(data.values[T - 1 : T + 2]), runs(count).reshape(-1, N)[T - 1 : T + 2]
    )


def test_an_axis_too_long_for_components_counts_runs(tmp_path):
    u, path = runs(7), tmp_path / "a.npz"
    check(load_snapshots(saved(path, u=u, t=TIMES)), u)
    check(load_snapshots(saved(path, u=u.transpose(0, 2, 1), t=TIMES, x=X)), u)
    check(load_snapshots(saved(path, u=u.T, t=TIMES, x=X)), u)
    check(load_snapshots(saved(path, u=u, t=np.tile(TIMES, (7, 1)), x=X)), u)
    check(load_snapshots(saved(path, u=u, x=X, mu=np.arange(7))), u, None)
    check(load_snapshots(saved(path, tensor=u, t=np.arange(T + 1), x=X)), u, None)
    check(load_snapshots(saved(path, u=runs(40), t=TIMES, x=X)), runs(40))
    np.save(tmp_path / "a.npy", u)
    check(load_snapshots(tmp_path / "a.npy", runs=0), u, None)


def test_a_short_axis_is_decided_by_its_values_or_by_a_flag(tmp_path):
    path, alike = tmp_path / "a.npz", runs(1) + 0.01 * runs(2)
    for u in (runs(3), alike, runs(T)):
        with pytest.raises(InputError, match="--runs 0.*--runs none"):
            load_snapshots(saved(path, u=u, t=TIMES, x=X))
        check(load_snapshots(path, runs=0), u)
    assert load_snapshots(saved(path, u=runs(3), t=TIMES, x=X), runs="none").n_components == 3
    assert load_snapshots(saved(path, u=runs(2), t=TIMES, x=X)).n_components == 2
    alike[:, 0] = X
    check(load_snapshots(saved(path, u=alike, t=TIMES, x=X)), alike)


def test_parameters_and_inputs_beside_the_field(tmp_path):
    u, control, params = runs(5), runs(5)[..., :2], runs(5)[:, 0, :3]
    data = load_snapshots(
        saved(tmp_path / "a.npz", u=u, t=TIMES, params=params, control=control, drag=u[..., 0])
    )
    check(data, u)
    np.testing.assert_array_equal(data.parameters, params.repeat(T, axis=0))
    np.testing.assert_array_equal(data.inputs, control.reshape(-1, 2))
    assert data.roles["drag"] == "bookkeeping" and data.roles["u, axis 0 (5)"] == "run"
    data = load_snapshots(saved(tmp_path / "a.npz", y=u[0], u=control[0], t=TIMES), inputs="u")
    np.testing.assert_array_equal(data.inputs, control[0])


def test_runs_that_are_already_joined(tmp_path):
    u, t = runs(3), np.tile(TIMES, 3)
    for labels in ({}, {"runs": np.repeat(["c", "a", "b"], T)}, {"nu": np.repeat([3, 1, 2], T)}):
        check(load_snapshots(saved(tmp_path / "a.npz", u=u.reshape(-1, N), t=t, **labels)), u)


def test_saved_snapshots_can_get_other_labels(tmp_path):
    Snapshots(runs(2).reshape(-1, N), times=np.tile(TIMES, 2), inputs=np.arange(2 * T)).save(
        tmp_path / "a.npz"
    )
    assert load_snapshots(tmp_path / "a.npz").runs is None
    data = load_snapshots(tmp_path / "a.npz", runs=np.repeat([4, 2], T), parameters=[0.1, 0.2])
    check(data, runs(2))
    assert data.parameters[[0, -1], 0].tolist() == [0.1, 0.2] and data.inputs[-1] == 2 * T - 1


@pytest.mark.parametrize("count", [2, 5])
def test_one_group_or_array_a_run(tmp_path, count):
    u = runs(count)
    for arrays in (
        {f"run{i}": run for i, run in enumerate(u)} | {"t": TIMES},
        {f"Re{50 * i}/u": run.T for i, run in enumerate(u)} | {"t": TIMES, "x": X},
        {
            f"{i:04d}/{k}": v
            for i, run in enumerate(u)
            for k, v in (("data", run), ("grid/t", TIMES), ("grid/x", X))
        },
    ):
        check(load_snapshots(saved(tmp_path / "a.h5", **arrays)), u)


def test_numbered_fields_with_their_own_times_are_no_steps(tmp_path):
    path = saved(tmp_path / "a.npz", t=TIMES, **{f"c{i}": run for i, run in enumerate(runs(4))})
    with pytest.raises(InputError, match="c0.*c3.*--field"):
        load_snapshots(path)
    check(load_snapshots(path, runs="groups"), runs(4))


def test_small_numbered_arrays_do_not_win(tmp_path):
    gains = {f"gain{i}": np.arange(4.0) + i for i in range(4)}
    data = load_snapshots(saved(tmp_path / "a.mat", U=runs(1)[0].T, x=X, K=np.ones((4, 5)), **gains))
    np.testing.assert_array_equal(data.values, runs(1)[0])


def test_one_file_a_run(tmp_path):
    u = runs(3)
    for folder in ("npz", "npy", "plain"):
        (tmp_path / folder).mkdir()
    for i, run in enumerate(u):
        saved(tmp_path / "npz" / f"sim_{i}.npz", u=run.T, t=TIMES, x=X, viscosity=1 / (1 + i), length=2)
        np.save(tmp_path / "npy" / f"run{i}.npy", run)
        np.save(tmp_path / "plain" / f"u{i}.npy", run)
    data = load_snapshots(tmp_path / "npz")
    check(data, u)
    assert data.parameter_names == ("viscosity",) and data.parameters[T, 0] == 0.5
    check(load_snapshots(tmp_path / "npy"), u, None)
    check(load_snapshots(tmp_path / "plain", runs="files"), u, None)
    assert load_snapshots(tmp_path / "npy", runs="none").domain.grid_shape == (T, N)
    assert load_snapshots(tmp_path / "plain").domain.grid_shape == (T, N)


def test_steps_are_ordered_by_their_own_times(tmp_path):
    u, order = runs(1)[0], np.random.default_rng(0).permutation(T)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name, step in enumerate(order):
            file.create_dataset(f"u/{name}", data=u[step]).attrs["time"] = TIMES[step]
    (tmp_path / "steps").mkdir()
    for name, step in enumerate(order):
        saved(tmp_path / "steps" / f"{name}.npz", z=u[step], x=X, t=TIMES[step], depth_of_bed=X**2)
    for path in (
        tmp_path / "a.h5",
        tmp_path / "steps",
        saved(tmp_path / "a.npz", u=u[order], t=TIMES[order]),
    ):
        data = load_snapshots(path)
        np.testing.assert_array_equal(data.values, u)
        np.testing.assert_array_equal(data.times, TIMES)


def write_netcdf(path, name, values, axes, units=None, unlimited=None):
    with netCDF4.Dataset(path, "w") as file:
        for axis, ticks in axes.items():
            file.createDimension(axis, None if axis == unlimited else len(ticks))
            file.createVariable(axis, "f8", axis)[:] = ticks
        if units:
            file["time"].units = units
        file.createVariable(name, "f8", tuple(axes))[:] = values
    return path


@pytest.mark.parametrize(
    ("dimension", "parameters"), [("member", ()), ("Re", ("Re",)), ("alpha", ("alpha",))]
)
@pytest.mark.parametrize("count", [2, 6])
def test_an_ensemble_dimension(tmp_path, dimension, parameters, count):
    axes = {dimension: np.arange(count), "time": TIMES, "lat": np.arange(5), "lon": np.arange(6)}
    data = load_snapshots(write_netcdf(tmp_path / "a.nc", "sst", runs(count).reshape(count, T, 5, 6), axes))
    check(data, runs(count))
    assert data.parameter_names == parameters and data.nodes.shape == (N, 2)


def test_members_behind_time_and_levels(tmp_path):
    u = runs(3).swapaxes(0, 1)
    check(
        load_snapshots(write_netcdf(tmp_path / "a.nc", "u", u, {"time": TIMES, "ens": [1, 2, 3], "x": X})),
        runs(3),
    )
    data = load_snapshots(
        write_netcdf(tmp_path / "a.nc", "u", u, {"time": TIMES, "level": [1, 2, 3], "x": X})
    )
    assert data.nodes.shape == (3 * N, 2) and data.runs is None


def test_netcdf_files_are_ordered_by_their_dates_whatever_these_count_from(tmp_path):
    z = runs(1)[0]
    for name, rows, units in (
        ("b", slice(3), "days since 2020-12-29"),
        ("a", slice(3, T), "hours since 2021-01-01"),
    ):
        steps = np.arange(len(z[rows])) * (24 if name == "a" else 1)
        write_netcdf(tmp_path / f"{name}.nc", "z", z[rows], {"time": steps, "lon": X}, units)
    data = load_snapshots(tmp_path)
    np.testing.assert_array_equal(data.values, z)
    assert data.runs is None and np.diff(data.times).tolist() == [24] * (T - 1)


def test_arrays_of_flags(tmp_path):
    u, valid = runs(1)[0], np.ones((T, N))
    valid[3, 4] = 0
    path = saved(tmp_path / "a.npz", u=u, valid=valid, t=TIMES)
    with pytest.raises(InputError, match="--missing drop"):
        load_snapshots(path)
    np.testing.assert_array_equal(load_snapshots(path, missing="drop").values, np.delete(u, 4, axis=1))
