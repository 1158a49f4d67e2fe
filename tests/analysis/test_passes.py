import os
from unittest import mock

import h5py
import numpy as np
import pytest

import keras_pae as kp
from keras_pae.analysis import passes, tiles


def outcome(values, wave):
    """Everything that is computed from all n unknowns: span, grid samples, lift and evaluation."""
    train, test = kp.Snapshots(values, nodes=wave.nodes, cells=wave.cells).split(90)
    model = kp.PolytopicAutoencoder.from_snapshots(train, 3, 2, depth=1)
    kp.fit_stages(model, train, epochs=(0, 0, 0), validation_data=test)
    result = kp.evaluate(model, test)
    return [result.reconstruction_error, result.polytope_error, result.pod_error, result.spread]


@pytest.fixture(scope="module")
def in_memory(wave):
    return pytest.approx(outcome(wave.values, wave), rel=1e-3)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch, in_memory):
    monkeypatch.setattr(kp.data.limits, "LAZY_BYTES", 0)
    monkeypatch.setattr(passes, "BLOCK_BYTES", 8 * 400 * 32)
    for name, value in {"TILE_BYTES": 8, "REMOTE_TILE_BYTES": 8, "LEAST_WIDTH": 200, "BAND": 64}.items():
        monkeypatch.setattr(tiles, name, value)


def test_hdf5_is_read_in_blocks(wave, in_memory, tmp_path, monkeypatch):
    sizes, read = [], kp.data.lazy.LazyRows.__array__
    monkeypatch.setattr(kp.data.limits, "BLOCK_BYTES", 8 * 400 * 32)
    monkeypatch.setattr(
        kp.data.lazy.LazyRows,
        "__array__",
        lambda self, *a, **k: sizes.append(np.prod(self.shape)) or read(self, *a, **k),
    )
    with h5py.File(tmp_path / "wave.h5", "w") as file:
        assert outcome(file.create_dataset("v", data=wave.values), wave) == in_memory
    assert 0 < max(sizes) <= 64 * 400


def test_memory_map_and_zarr(wave, in_memory, tmp_path):
    zarr = pytest.importorskip("zarr")
    np.save(tmp_path / "wave.npy", wave.values)
    assert outcome(np.load(tmp_path / "wave.npy", mmap_mode="r"), wave) == in_memory
    stored = zarr.create_array(tmp_path / "wave.zarr", shape=(120, 400), dtype=float, chunks=(16, 100))
    stored[...] = wave.values
    assert outcome(stored, wave) == in_memory


@mock.patch.dict(os.environ)  # Dask leaves its workers' settings in this process's environment
def test_dask_on_two_worker_processes(wave, in_memory):
    distributed = pytest.importorskip("dask.distributed")
    values = pytest.importorskip("dask.array").from_array(wave.values, chunks=(25, 150))
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        assert outcome(values, wave) == in_memory
        executed = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert len(executed) == 2
    assert min(executed.values()) > 20
