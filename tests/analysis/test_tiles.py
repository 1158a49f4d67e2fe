import gc

import h5py
import numpy as np
import pytest
import zarr
from scipy import sparse
from threadpoolctl import threadpool_limits

import keras_pae as kp
from keras_pae._support import memo, progress
from keras_pae.analysis import passes, span, tiles
from keras_pae.analysis.baseline import Baseline
from keras_pae.analysis.frame import Frame
from keras_pae.analysis.slabs import Slabs
from keras_pae.data import limits, spool

SIZE = 600
VALUES = np.random.default_rng(0).normal(3, 1, (40, SIZE))
BANDED = sparse.diags([0.2, 1.0, 4.0, 1.0, 0.2], [-9, -1, 0, 1, 9], (SIZE, SIZE), format="csr")
SHUFFLE = np.random.default_rng(1).permutation(SIZE)
MASSES = {
    "identity": sparse.identity(SIZE, format="csr"),
    "diagonal": sparse.diags(np.linspace(1, 2, SIZE), format="csr"),
    "banded": BANDED,
    "shuffled": sparse.csr_matrix(sparse.kron(BANDED[:300, :300], [[2, 1], [1, 2]]))[SHUFFLE][:, SHUFFLE],
}


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(limits, "LAZY_BYTES", 0)
    monkeypatch.setattr(limits, "BLOCK_BYTES", 8 * SIZE * 3)
    for name, value in {"TILE_BYTES": 8, "LEAST_WIDTH": 37, "BAND": 16}.items():
        monkeypatch.setattr(tiles, name, value)


class Counting:
    """A chunked array that counts the chunks that are read of it."""

    def __init__(self, chunks):
        self.chunks, self.shape, self.dtype, self.decoded = chunks, VALUES.shape, VALUES.dtype, 0

    def __getitem__(self, key):
        key = (*key, slice(None))
        touched = [np.unique(np.arange(self.shape[i])[key[i]] // self.chunks[i]) for i in (0, 1)]
        self.decoded += len(touched[0]) * len(touched[1])
        return VALUES[key[:2]]


def stored(kind, folder):
    if kind == "mapped":
        np.save(folder / "a.npy", VALUES)
        return np.load(folder / "a.npy", mmap_mode="r")
    if kind == "hdf5":
        return h5py.File(folder / "a.h5", "w").create_dataset("u", data=VALUES, chunks=(1, SIZE))
    if kind == "dask":
        return pytest.importorskip("dask.array").from_array(VALUES, chunks=(7, 250))
    return zarr.array(VALUES, chunks=(16, 250)) if kind == "zarr" else VALUES


@pytest.mark.parametrize("mass", MASSES)
@pytest.mark.parametrize("kind", ["memory", "mapped", "hdf5", "zarr", "dask"])
def test_products_are_those_of_the_whole_matrix(kind, mass, tmp_path):
    rows, mass = np.r_[3:20, 25:40], MASSES[mass]
    values = kp.Snapshots(stored(kind, tmp_path))[rows].values
    products, mean, variance = passes.centred_products(values, mass)
    deviations = VALUES[rows] - VALUES[rows].mean(axis=0)
    gram = deviations @ mass @ deviations.T
    np.testing.assert_allclose(products.gram, gram, atol=1e-9)
    np.testing.assert_allclose(products.along, deviations @ mass @ mean, atol=1e-9)
    np.testing.assert_allclose([mean, variance], [VALUES[rows].mean(axis=0), VALUES[rows].var(axis=0)])
    np.testing.assert_allclose(passes.moments(values), [mean, variance])
    np.testing.assert_allclose(passes.gram(values, values[:5], mean, mass), gram[:, :5], atol=1e-9)
    np.testing.assert_allclose(passes.squared_distances(values, mean, mass), gram.diagonal())
    np.testing.assert_allclose(passes.combine(gram[:2], values, mean), gram[:2] @ deviations, atol=1e-8)


def test_only_a_scattered_numbering_is_replaced_and_its_halos_shrink():
    assert Slabs(SIZE, 37, BANDED).order is None
    slabs = Slabs(SIZE, 37, MASSES["shuffled"])
    assert sorted(slabs.order) == list(range(SIZE))
    assert np.mean([len(slabs.cut(index)[1]) for index in range(len(slabs))]) < 3 * 37


def test_the_number_of_threads_changes_no_bit():
    results = []
    for threads in (1, 2):
        with threadpool_limits(threads):
            results.append(passes.centred_products(VALUES, BANDED)[0].gram)
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("chunks, readings", [((1, SIZE), 2), ((20, 100), 1), ((40, 10), 1)])
def test_a_chunked_file_is_decoded_at_most_twice_however_many_passes_follow(chunks, readings):
    array = Counting(chunks)
    Baseline.of(span.span_of(kp.Snapshots(array, mass=BANDED)), 3)
    first_row = SIZE // chunks[1]
    assert array.decoded <= readings * VALUES.size / np.prod(chunks) + first_row


def test_a_memory_map_is_read_in_place_in_any_shape(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "written", None)
    np.save(tmp_path / "a.npy", VALUES.reshape(40, 20, 15, 2))
    data = kp.load_snapshots(tmp_path / "a.npy")[5:]
    np.testing.assert_allclose(span.span_of(data).mean, np.asarray(data.values).mean(axis=0))


def test_without_room_for_a_copy_the_result_comes_with_a_warning(monkeypatch):
    monkeypatch.setattr(spool, "has_room", lambda size: False)
    monkeypatch.setattr(tiles, "SLOW_TILE_BYTES", 8 * 40 * 250)
    with pytest.warns(UserWarning, match="set TMPDIR"):
        found = span.span_of(kp.Snapshots(Counting((1, SIZE)), mass=MASSES["shuffled"]))
    np.testing.assert_allclose(found.norms**2, np.diag(VALUES @ MASSES["shuffled"] @ VALUES.T))


def test_a_copy_goes_with_its_snapshots(tmp_path):
    data = kp.Snapshots(stored("mapped", tmp_path), mass=MASSES["shuffled"])
    span.span_of(data)
    key = id(data.values)
    assert key in memo._RESULTS
    del data
    gc.collect()
    assert key not in memo._RESULTS


def test_a_long_pass_shows_a_bar_unless_it_is_told_to_be_quiet(monkeypatch, capsys):
    passes.centred_products(VALUES[:2, :80], BANDED[:80, :80])
    monkeypatch.setattr(progress, "PATIENCE", 0)
    with progress.quiet():
        passes.centred_products(VALUES, BANDED)
    assert not capsys.readouterr().err
    passes.centred_products(VALUES, BANDED)
    assert "Gram matrix [####################] 17/17" in capsys.readouterr().err


def test_a_frame_resolves_small_differences_and_drops_what_is_dependent():
    vectors = np.vstack([1e8 + VALUES[:3], np.zeros(SIZE), 2e8 + 2 * VALUES[0]])
    frame = Frame(vectors, BANDED)
    np.testing.assert_allclose(frame.basis @ BANDED @ frame.basis.T, np.eye(3), atol=1e-10)
    np.testing.assert_allclose(frame.coordinates @ frame.basis, vectors, atol=1e-5, rtol=0)
    points, outside = frame.project(np.vstack([vectors, VALUES[5]]))
    rest = VALUES[5] - points[-1] @ frame.basis
    np.testing.assert_allclose(outside, [0] * 5 + [np.sqrt(rest @ BANDED @ rest)], atol=1e-4)
