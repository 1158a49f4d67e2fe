"""The CF conventions mean the same in every container, and in xarray's objects."""

import datetime

import cftime
import h5py
import netCDF4
import numpy as np
import pytest
import zarr

from keras_pae.data import Snapshots, load_snapshots
from keras_pae.errors import InputError

RAW = np.random.default_rng(0).integers(100, 200, (5, 7, 8)).astype("i2")  # lat, lon, time
HOURS, LAT, LON = 6.0 * np.arange(8), np.linspace(0, 4, 5) ** 2, np.linspace(0, 3, 7)
DIMS = ("lat", "lon", "counter")
COORDINATES = {"lat": (LAT, {}), "lon": (LON, {}), "counter": (HOURS, {"units": "hours since 2020-01-01"})}


def write_netcdf(path, raw, attributes):
    with netCDF4.Dataset(path, "w") as file:
        for name, (values, own) in COORDINATES.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name).setncatts(own)
            file[name][:] = values
        variable = file.createVariable("sst", raw.dtype, DIMS, fill_value=attributes.get("_FillValue"))
        variable[:] = raw
        variable.setncatts({key: value for key, value in attributes.items() if key != "_FillValue"})


def write_hdf5(path, raw, attributes):
    with h5py.File(path, "w") as file:
        field = file.create_dataset("tasks/sst", data=raw)
        field.attrs.update(attributes)
        for axis, (name, (values, own)) in enumerate(COORDINATES.items()):
            scale = file.create_dataset(f"scales/hash_{name[::-1]}", data=values)
            scale.attrs.update(own)
            field.dims[axis].label = name
            field.dims[axis].attach_scale(scale)


def write_zarr(path, raw, attributes):
    old = path.stem == "two"
    group = zarr.open_group(path, mode="w", zarr_format=2 if old else 3)
    for name, (values, own) in (COORDINATES | {"sst": (raw, dict(attributes))}).items():
        dims = list(DIMS) if name == "sst" else [name]
        options = {"attributes": own, "dimension_names": dims}
        if old:
            fill = own.pop("_FillValue", None if name == "sst" else 0)
            options = {"attributes": own | {"_ARRAY_DIMENSIONS": dims}, "fill_value": fill}
        group.create_array(name, shape=values.shape, dtype=values.dtype, **options)[...] = values


WRITERS = {"a.nc": write_netcdf, "a.h5": write_hdf5, "two.zarr": write_zarr, "three.zarr": write_zarr}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize(
    ("land", "attributes"),
    [
        (0, {"_FillValue": 0}),
        (-9, {"missing_value": -9}),
        (999, {"valid_range": [1, 500]}),
        (-5, {"valid_min": 0}),
        (999, {"valid_range": [10.5, 200.5]}),  # in the unpacked units
    ],
)
def test_every_container_is_decoded_alike(tmp_path, name, land, attributes):
    raw = RAW.copy()
    raw[0, 0] = land
    WRITERS[name](tmp_path / name, raw, attributes | {"scale_factor": 0.5, "add_offset": 10.0})
    data = load_snapshots(tmp_path / name)
    np.testing.assert_array_equal(data.values, 10 + 0.5 * RAW.reshape(35, 8).T[:, 1:])
    np.testing.assert_array_equal(data.times, HOURS)
    assert data.nodes.max(axis=0).tolist() == [3, 16] and data.parameters is None


def test_unsigned_bytes_and_values_that_were_never_written(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format="NETCDF3_CLASSIC") as file:
        file.createDimension("time", 3)
        file.createDimension("point", 5)
        file.createVariable("counts", "i1", ("time", "point"))[:] = -56
        file["counts"]._Unsigned = "true"
        file.createVariable("u", "f4", ("time", "point"))[:, 1:] = 2
    assert (load_snapshots(tmp_path / "a.nc", field="counts").values == 200).all()
    assert load_snapshots(tmp_path / "a.nc", field="u").values.tolist() == [[2] * 4] * 3


@pytest.fixture
def sst():
    xr = pytest.importorskip("xarray")
    dates = np.datetime64("2020-01-01", "ns") + HOURS.astype("m8[h]")
    return xr.DataArray(RAW, {"lat": LAT, "lon": LON, "when": dates}, ("lat", "lon", "when"), name="sst")


def test_xarray_objects_tell_their_axes(sst):
    expected = RAW.reshape(35, 8).T
    np.testing.assert_array_equal(Snapshots(sst).values, expected)
    for given in (sst, sst.to_dataset(), sst.chunk(when=3)):
        data = load_snapshots(given)
        np.testing.assert_array_equal(data.values, expected)
        np.testing.assert_array_equal(data.times, HOURS / 24)
        assert data.nodes.max(axis=0).tolist() == [3, 16] and data.domain.name == "sst"


def test_an_ensemble_in_memory(sst):
    members = sst.expand_dims(member=["cold", "hot"]) + np.array([0, 1000])[:, None, None, None]
    data = load_snapshots(members.to_dataset(name="sst").assign(ice=-members), field="sst")
    assert data.runs.tolist() == ["cold"] * 8 + ["hot"] * 8 and data.values[8, 0] == RAW[0, 0, 0] + 1000
    for given in (members, members.to_dataset(name="sst")):
        with pytest.raises(InputError, match="load_snapshots"):
            Snapshots(given)


def test_data_frames_dicts_and_arrays_in_memory(sst):
    expected = RAW.reshape(35, 8).T
    for given in (sst.to_dataframe(), {"u": expected.T, "t": HOURS}, expected, expected.tolist()):
        np.testing.assert_array_equal(load_snapshots(given).values, expected)
    with pytest.raises(InputError, match="kp.Snapshots"):
        load_snapshots(None)


def test_zarrs_default_fill_value_does_not_blank_a_state_at_rest(tmp_path):
    for blank, kept in ((np.s_[..., 0], np.s_[:]), (np.s_[0, 0], np.s_[1:])):
        values = RAW.astype(float)
        values[blank] = 0
        group = zarr.open_group(tmp_path / "a.zarr", mode="w", zarr_format=2)
        dims = {"_ARRAY_DIMENSIONS": ["y", "x", "time"]}
        group.create_array("u", shape=values.shape, dtype="f8", fill_value=0, attributes=dims)[...] = values
        np.testing.assert_array_equal(
            load_snapshots(tmp_path / "a.zarr").values, values.reshape(35, 8)[kept].T
        )


def test_other_kinds_of_times_in_memory(sst):
    days = [cftime.Datetime360Day(2020, 2, 25) + datetime.timedelta(day) for day in range(8)]
    for times, expected in ((days, np.arange(8)), (HOURS.astype("m8[h]").astype("m8[ns]"), 3600 * HOURS)):
        data = load_snapshots(sst.assign_coords(when=times))
        np.testing.assert_array_equal(data.values, RAW.reshape(35, 8).T)
        np.testing.assert_array_equal(data.times, expected)
    frame = sst.isel(lat=0, drop=True).to_pandas().T.tz_localize("UTC")
    np.testing.assert_array_equal(load_snapshots(frame).values, RAW[0].T)
