import io
import pickle
import zipfile

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import zarr
from scipy import sparse

from keras_pae.data import load_mass, load_snapshots
from keras_pae.errors import InputError


def write_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)


def write_mat73(path, arrays):
    """As MATLAB does: a text header, reversed axes, and at least two of them."""

    def put(group, name, value):
        if isinstance(value, dict):
            item = group.create_group(name)
            for key, child in value.items():
                put(item, key, child)
        elif sparse.issparse(value):
            item, matrix = group.create_group(name), value.tocsc()
            item.update(data=matrix.data, ir=matrix.indices.astype("u8"), jc=matrix.indptr.astype("u8"))
            item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        else:
            item = group.create_dataset(name, data=np.atleast_2d(value).T.astype(float))
        item.attrs["MATLAB_class"] = np.bytes_("struct" if isinstance(value, dict) else "double")

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            put(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_zarr(path, arrays):
    group = zarr.open_group(path, mode="w")
    for name, array in arrays.items():
        group.create_array(name, shape=array.shape, dtype=array.dtype)[...] = array


WRITERS = {
    "a.npz": lambda path, arrays: np.savez(path, **arrays),
    "a.h5": write_hdf5,
    "a.mat": scipy.io.savemat,
    "v73.mat": write_mat73,
    "a.zarr": write_zarr,
}


@pytest.fixture(params=WRITERS)
def saved(request, tmp_path):
    def save(**arrays):
        WRITERS[request.param](tmp_path / request.param, arrays)
        return tmp_path / request.param

    return save


@pytest.fixture
def npz(tmp_path):
    def save(**arrays):
        np.savez(tmp_path / "a.npz", **arrays)
        return tmp_path / "a.npz"

    return save


def test_a_mesh_with_time_last_interleaved_components_and_cells_from_one(flow, saved):
    data = load_snapshots(saved(Q=flow.interleaved.T, t=flow.times, coords=flow.nodes, tri=flow.cells + 1))
    flow.check(data)
    np.testing.assert_array_equal(data.times, flow.times)
    assert data.mass.sum() == pytest.approx(2 * flow.area)
    assert any("last axis" in note for note in data.notes)


def test_velocity_components_on_a_grid_are_stacked(flow, saved, all_lazy):
    u, v = flow.grid.transpose(3, 1, 2, 0)
    data = load_snapshots(saved(u=u, v=v, x=flow.x, y=flow.y, time=flow.times))
    flow.check(data)
    assert data.domain.component_names == ("u", "v")


def test_coordinates_in_all_their_usual_forms(flow, npz):
    X, Y = np.meshgrid(flow.x, flow.y)
    scalar = flow.grid[..., 0]
    for arrays, components in [
        ({"q": flow.grid, "X": X, "Y": Y}, 2),
        ({"q": flow.grid.transpose(0, 3, 1, 2), "x": flow.x, "y": flow.y}, 2),
        ({"q": scalar.swapaxes(1, 2), "x": flow.x, "y": flow.y}, 1),
        ({"q": scalar, "points": flow.nodes}, 1),
        ({"q": scalar.swapaxes(1, 2), "points": flow.nodes}, 1),
        ({"q": scalar, "mean": scalar.mean(0), "x": flow.x, "y": flow.y}, 1),
        ({"X": flow.blocked.T, "x": X.ravel(), "y": Y.ravel()}, 2),
        ({"q": flow.blocked, "x": flow.x, "y": flow.y}, 2),
        ({"q": scalar.swapaxes(1, 2).reshape(12, -1), "x": flow.x, "y": flow.y}, 1),
        ({"q": scalar.swapaxes(1, 2).reshape(12, -1).T, "XX": X, "YY": Y}, 1),
        ({"U_star": flow.fields.transpose(1, 2, 0), "X_star": flow.nodes, "t": flow.times}, 2),
        ({"q": flow.interleaved, "dof_coordinates": flow.nodes.repeat(2, axis=0)}, 2),
        ({"q": flow.fields, "nodes": np.pad(flow.nodes, ((0, 0), (0, 1))).T}, 2),
        ({"q": np.pad(flow.fields, ((0, 0), (0, 0), (0, 1))), "nodes": flow.nodes}, 2),
        ({"a": flow.blocked, "b": flow.nodes, "c": flow.cells}, 2),
    ]:
        data = load_snapshots(npz(**arrays))
        flow.check(data, components)
        assert data.n_components == components


def test_what_the_file_leaves_open_is_asked_for(flow, npz):
    with pytest.raises(InputError, match=r"p \(12, 63\), q \(12, 126\).*--field"):
        load_snapshots(npz(p=flow.fields[..., 0], q=flow.blocked))
    with pytest.raises(InputError, match=r"no 'w'.*p \(12, 63\)"):
        load_snapshots(npz(p=flow.fields[..., 0]), field="w")
    square = np.arange(144.0).reshape(12, 12)
    for arrays in ({"u": square, "x": flow.times, "t": flow.times}, {"u": square}, {"u": flow.blocked.T}):
        with pytest.raises(InputError, match="--time-axis"):
            load_snapshots(npz(**arrays))
        np.testing.assert_array_equal(load_snapshots(npz(**arrays), time_axis="last").values, arrays["u"].T)
    with pytest.raises(InputError, match=r"nodes \(50, 2\) does not fit"):
        load_snapshots(npz(snapshots=flow.blocked, nodes=flow.nodes[:50]))


def test_a_matlab_grid_without_times_could_run_either_way(flow, tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"w": flow.grid[..., 0].transpose(1, 2, 0)})
    with pytest.raises(InputError, match="--time-axis last for 12"):
        load_snapshots(tmp_path / "a.mat")


def test_fields_of_different_units_are_stacked_and_weighted(flow, npz):
    path = npz(vel=flow.interleaved, p=1e5 * flow.fields[..., 0], nodes=flow.nodes)
    data = load_snapshots(path, field="vel,p", weights={"p": 1e-5})
    assert data.domain.component_names == ("vel_x", "vel_y", "p") and data.domain.weights == (1, 1, 1e-5)
    np.testing.assert_array_equal(data.domain.fields(data.values)[..., :2], flow.fields)
    with pytest.raises(InputError, match="share their times and points"):
        load_snapshots(npz(vel=flow.blocked, p=flow.blocked[:, :20]), field=["vel", "p"])


def test_a_parameter_sweep_keeps_its_order(flow, npz):
    mu = np.random.default_rng(0).permutation(flow.times)
    data = load_snapshots(npz(solutions=flow.blocked.T, mu=mu))
    np.testing.assert_array_equal(data.values, flow.blocked)
    np.testing.assert_array_equal(data.times, mu)
    assert len(load_snapshots(npz(solutions=flow.blocked.T, parameters=np.ones((12, 3))))) == 12


def test_nodes_cells_and_mass_from_other_files(flow, tmp_path):
    np.save(tmp_path / "v.npy", flow.interleaved.T)
    scipy.io.savemat(tmp_path / "mesh.mat", {"p": flow.nodes.T, "t": flow.cells.T + 1, "w": np.full(63, 3.0)})
    np.savetxt(tmp_path / "xy.csv", np.c_[np.arange(63), flow.nodes], delimiter=",", header="id,x,y")
    data = load_snapshots(tmp_path / "v.npy", nodes=f"{tmp_path}/mesh.mat:p", cells=f"{tmp_path}/mesh.mat:t")
    flow.check(data)
    assert data.mass.sum() == pytest.approx(2 * flow.area)
    data = load_snapshots(tmp_path / "v.npy", nodes=tmp_path / "xy.csv", mass=f"{tmp_path}/mesh.mat:w")
    flow.check(data)
    assert data.mass.diagonal().tolist() == [3] * 126
    data = load_snapshots(tmp_path / "v.npy", nodes=flow.nodes, cells=flow.cells, mass="identity")
    assert data.domain.mass_source == "identity" and data.mass.sum() == 126


@pytest.mark.parametrize("write", [scipy.io.savemat, write_mat73])
def test_matlab_structs_with_a_sparse_mass_matrix(flow, tmp_path, write):
    mass = sparse.diags([1.0, 4, 1], [-1, 0, 1], (63, 63), format="csc")
    write(tmp_path / "a.mat", {"run": {"U": flow.blocked.T, "fem": {"nodes": flow.nodes, "M": mass}}})
    data = load_snapshots(tmp_path / "a.mat")
    flow.check(data)
    np.testing.assert_array_equal(data.mass[63:, 63:].toarray(), mass.toarray())
    assert load_mass(tmp_path / "a.mat").shape == (63, 63)


def test_a_matlab_object_beside_the_arrays_is_passed_over(flow, tmp_path):
    def element(kind, body):
        return np.array([kind, len(body)], "=u4").tobytes() + body + bytes(-len(body) % 8)

    scipy.io.savemat(tmp_path / "a.mat", {"u": flow.blocked, "nodes": flow.nodes})
    flags, names = element(6, np.array([17, 0], "=u4").tobytes()), (b"title", b"MCOS", b"string")
    with (tmp_path / "a.mat").open("ab") as stream:
        stream.write(element(14, flags + b"".join(element(1, name) for name in names) + element(14, b"")))
    flow.check(load_snapshots(tmp_path / "a.mat"))


def test_a_capital_t_is_a_temperature_or_a_meshgrid_of_times(flow, npz):
    with pytest.raises(InputError, match=r"T \(12, 63\), p"):
        load_snapshots(npz(T=flow.fields[..., 0], p=flow.fields[..., 1]))
    T, X = np.meshgrid(flow.times, flow.x)
    data = load_snapshots(npz(u=np.sin(X - T), X=X, T=T))
    np.testing.assert_array_equal(data.values, np.sin(X - T).T)


def test_netcdf_on_scattered_points(flow, tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, length in (("node", 63), ("time", 12), ("component", 2)):
            file.createDimension(name, length)
        for name, values in (("node", np.arange(63)), ("x", flow.nodes[:, 0]), ("y", flow.nodes[:, 1])):
            file.createVariable(name, "f8", "node")[:] = values
        file.createVariable("q", "f4", ("component", "node", "time"))[:] = flow.fields.T
    flow.check(load_snapshots(tmp_path / "a.nc"))


def test_a_matlab_cell_array_with_one_grid_a_step(flow, tmp_path):
    steps = np.empty(12, object)
    steps[:] = list(flow.grid[..., 0])
    scipy.io.savemat(tmp_path / "a.mat", {"frames": steps, "x": flow.x, "y": flow.y})
    flow.check(load_snapshots(tmp_path / "a.mat"), 1)


@pytest.mark.parametrize("name", ["u/{step}", "step_{step}/u", "Function/u/{time}"])
def test_hdf5_with_one_dataset_a_step(flow, tmp_path, name):
    times = [f"{time:g}".replace(".", "_") for time in 0.25 * np.arange(12)]
    steps = {name.format(step=i, time=times[i]): state for i, state in enumerate(flow.fields)}
    write_hdf5(tmp_path / "a.h5", steps | {"Mesh/geometry": flow.nodes, "Mesh/topology": flow.cells})
    flow.check(load_snapshots(tmp_path / "a.h5"))
    flow.check(load_snapshots(tmp_path / "a.h5", field="u"))


def test_a_folder_with_one_array_file_a_step(flow, tmp_path):
    for step, grid in enumerate(flow.grid):
        np.savez(
            tmp_path / f"s{step}.npz", u=grid[..., 0], v=grid[..., 1], x=flow.x, y=flow.y, t=flow.times[step]
        )
    data = load_snapshots(tmp_path)
    flow.check(data)
    np.testing.assert_array_equal(data.times, flow.times)
    np.savez(tmp_path / "s12.npz", u=grid[..., 0], v=grid[..., 1], x=flow.x + 1, y=flow.y, t=9)
    with pytest.raises(InputError, match="x in .*s12.npz differs"):
        load_snapshots(tmp_path)


def write_netcdf(path, flow, order, steps=slice(None), **options):
    """Packed u and v with a land point, as in an ocean model's output."""
    axes = {"when": flow.times[steps], "lat": flow.y, "lon": flow.x}
    grid = np.ma.masked_array(flow.grid[steps])
    grid[:, 2, 3] = np.ma.masked
    with netCDF4.Dataset(path, "w", **options) as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file["when"].units = "days since 2000-01-01"
        file.createDimension("depth", 1)
        file.createVariable("bathymetry", "f4", ("lat", "lon"))[:] = 1
        for component, name in enumerate(("uo", "vo")):
            variable = file.createVariable(name, "i2", ("depth", *order), fill_value=-32767)
            variable.scale_factor, variable.add_offset = 2e-4, 0.5
            variable[0] = grid[..., component].transpose([list(axes).index(dim) for dim in order])


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("order", [("when", "lat", "lon"), ("lon", "lat", "when"), ("lat", "when", "lon")])
def test_netcdf_dimensions_tell_the_axes(flow, tmp_path, kind, order):
    write_netcdf(tmp_path / "a.nc", flow, order, format=kind)
    data = load_snapshots(tmp_path / "a.nc")
    flow.check(data, points=62, atol=2e-4)
    np.testing.assert_array_equal(data.times, flow.times)


def test_netcdf_files_are_joined_in_time(flow, tmp_path):
    write_netcdf(tmp_path / "month9.nc", flow, ("when", "lat", "lon"), slice(5))
    write_netcdf(tmp_path / "month10.nc", flow, ("when", "lat", "lon"), slice(5, None))
    flow.check(load_snapshots(tmp_path / "month*.nc"), points=62, atol=2e-4)
    with pytest.raises(InputError, match="leave out --time-axis"):
        load_snapshots(tmp_path / "month9.nc", time_axis="last")


def test_zarr_dimension_names_and_fill_values(flow, tmp_path):
    group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
    values = flow.grid[..., 0].T.copy()
    values[3, 2] = -999
    for name, array, dims in [("h", values, ["x", "y", "time"]), ("x", flow.x, ["x"]), ("y", flow.y, ["y"])]:
        options = {"fill_value": -999.0, "attributes": {"_ARRAY_DIMENSIONS": dims}}
        group.create_array(name, shape=array.shape, dtype=array.dtype, **options)[...] = array
    flow.check(load_snapshots(tmp_path / "a.zarr"), 1, points=62)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.h5", "a.mat", "v73.mat", "classic.nc", "a.nc"])
def test_truncated_files_are_refused(flow, tmp_path, name):
    path = tmp_path / name
    if name.endswith(".nc"):
        write_netcdf(
            path, flow, ("when", "lat", "lon"), format="NETCDF4" if name == "a.nc" else "NETCDF3_CLASSIC"
        )
    else:
        WRITERS.get(name, lambda path, arrays: np.save(path, arrays["u"]))(
            path, {"u": flow.blocked, "t": flow.times}
        )
    whole = path.read_bytes()
    for length in (0, 5, 130, len(whole) // 2, len(whole) - 16):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=name):
            load_snapshots(path)


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("a file was unpickled",)


def test_pickles_are_never_opened(tmp_path):
    objects = np.array([[Tripwire()] * 2] * 2)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", snapshots=objects)
    (tmp_path / "renamed.npy").write_bytes(pickle.dumps(Tripwire()))
    for name in ("a.npy", "a.npz", "renamed.npy"):
        with pytest.raises(InputError, match="pickle"):
            load_snapshots(tmp_path / name)
    from numcodecs import Pickle

    zarr.create_array(tmp_path / "a.zarr", shape=(2, 3), dtype="f8", zarr_format=2, filters=[Pickle()])
    with pytest.raises(InputError, match="pickle"):
        load_snapshots(tmp_path / "a.zarr")


def test_wrong_files_are_named(flow, tmp_path, saved):
    (tmp_path / "image.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    (tmp_path / "prose.txt").write_text("Nothing but words.\nAnd more of them.\n")
    (tmp_path / "folder").mkdir()
    for name, message in [
        ("image.png", "format is unknown"),
        ("prose.txt", "no table of numbers"),
        ("folder", "no data files"),
        ("absent.npy", "does not exist"),
    ]:
        with pytest.raises(InputError, match=message):
            load_snapshots(tmp_path / name)
    with pytest.raises(InputError, match="found no snapshots"):
        load_snapshots(saved(nodes=flow.nodes, t=flow.times))


@pytest.mark.parametrize("layout", ["blocked", "interleaved"])
def test_complex_fields_become_real_and_imaginary_components(flow, npz, layout):
    state = getattr(flow, layout)
    weights = np.repeat(np.arange(1.0, 64), 2) if layout == "interleaved" else np.tile(np.arange(1.0, 64), 2)
    data = load_snapshots(npz(psi=state * (1 + 2j), nodes=flow.nodes, mass=weights))
    assert data.domain.component_names == ("psi_x_real", "psi_y_real", "psi_x_imag", "psi_y_imag")
    np.testing.assert_array_equal(data.domain.fields(data.values), np.dstack([flow.fields, 2 * flow.fields]))
    assert data.values[3] @ data.mass @ data.values[3] == pytest.approx(5 * weights @ state[3] ** 2)
    again = load_snapshots(npz(psi=state * (1 + 2j), nodes=flow.nodes), like=data.domain)
    np.testing.assert_array_equal(again.values, data.values)


def test_complex_arrays_of_matlab_73(flow, tmp_path):
    write_mat73(tmp_path / "a.mat", {"t": flow.times})
    pairs = np.rec.fromarrays(flow.fields.T, names="real,imag")
    with h5py.File(tmp_path / "a.mat", "a") as file:
        file.create_dataset("psi", data=pairs).attrs["MATLAB_class"] = np.bytes_("double")
    np.testing.assert_array_equal(load_snapshots(tmp_path / "a.mat").values, flow.blocked)


def test_oversized_data_is_refused_from_its_header(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**7)}
    )
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("snapshots.npy", header.getvalue())
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("u", (10**5, 10**9), "f4", chunks=(1, 1000))
    (tmp_path / "a.mtx").write_text(
        f"%%MatrixMarket matrix coordinate real general\n{10**12} {10**12} 1\n1 1 1\n"
    )
    for name in ("a.npy", "a.npz", "a.h5"):
        with pytest.raises(InputError, match="too large.*limit"):
            load_snapshots(tmp_path / name)
    with pytest.raises(InputError, match="too large"):
        load_mass(tmp_path / "a.mtx")


def test_complex_numbers_stored_as_pairs(flow, tmp_path):
    pairs = np.ascontiguousarray(flow.fields).view([("real", "f8"), ("imag", "f8")])[..., 0]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["psi"] = pairs
    with netCDF4.Dataset(tmp_path / "a.nc", "w", auto_complex=True) as file:
        file.createDimension("time", 12)
        file.createDimension("point", 63)
        file.createVariable("psi", np.complex128, ("time", "point"))[:] = pairs["real"] + 1j * pairs["imag"]
    for name in ("a.h5", "a.nc"):
        np.testing.assert_array_equal(load_snapshots(tmp_path / name).values, flow.blocked)
