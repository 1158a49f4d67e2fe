"""Other people's files, read with no options."""

import numpy as np
import pytest
import scipy.io

from keras_pae.data import load_mass, load_snapshots
from keras_pae.errors import InputError


@pytest.fixture
def samples(shared_data):
    return shared_data / "samples"


def test_burgers(samples):
    data = load_snapshots(samples / "burgers_shock.mat")
    assert data.values.shape == (100, 256) and data.times[-1] == 0.99
    np.testing.assert_allclose(data.values[0], -np.sin(np.pi * data.nodes[:, 0]), atol=1e-12)


def test_schroedinger_is_complex(samples):
    data = load_snapshots(samples / "NLS.mat")
    stored = scipy.io.loadmat(samples / "NLS.mat")["uu"].T
    np.testing.assert_array_equal(data.values, np.hstack([stored.real, stored.imag]))


@pytest.mark.parametrize("name", ["AC.mat", "KdV.mat"])
def test_other_matlab_solutions(samples, name):
    np.testing.assert_array_equal(
        load_snapshots(samples / name).values, scipy.io.loadmat(samples / name)["uu"].T
    )


def test_piv_jet(samples):
    data = load_snapshots(samples / "piv_jet.tar.gz")
    assert data.domain.fields(data.values).shape == (100, 114 * 60, 2)
    assert data.domain.component_names == ("U", "V")
    assert [len(np.unique(axis)) for axis in data.nodes.T] == [114, 60]


def test_fenics_l_shape(samples):
    data = load_snapshots(samples / "fenics_lshape_vtu.tar.gz")
    assert data.values.shape == (300, 2 * 137) and data.nodes.shape == (137, 2)
    assert data.mass.sum() == pytest.approx(2 * 0.75)


def test_cylinder_wake_operators(samples, tmp_path):
    path = samples / "cylinderwake__mats_NV5812_Re1.mat"
    assert load_mass(path).shape == (5812, 5812)
    with pytest.raises(InputError, match="found no snapshots.*--mass"):
        load_snapshots(path)
    states = scipy.io.loadmat(path, variable_names=["v_ss_stokes", "v_ss_nse"])
    np.save(tmp_path / "v.npy", np.hstack([states["v_ss_stokes"], states["v_ss_nse"]]))
    for mass in (f"{path}:M", None):
        data = load_snapshots(tmp_path / "v.npy", nodes=f"{path}:coors", mass=mass)
        assert (len(data), data.layout) == (2, "interleaved")


def test_matlab_73(samples):
    data = load_snapshots(samples / "matlab_v73_4d.mat")
    assert data.domain.fields(data.values).shape == (3, 4, 2)
    data = load_snapshots(samples / "matlab_v73_struct.mat", field="arr_two_three", time_axis="first")
    assert data.values.tolist() == [[1, 2], [3, 4], [5, 6]]
    with pytest.raises(InputError, match=r"square.*\(10, 8\)"):
        load_mass(samples / "matlab_v73_struct.mat:data.sparse_")
