import numpy as np
import pytest
from scipy import sparse

import keras_pae as kp
from keras_pae.analysis import passes, span, tiles


def m_distances(a, b, mass):
    return np.sqrt(np.sum((a - b) * ((a - b) @ mass), axis=1))


@pytest.fixture
def noisy(wave):
    return kp.Snapshots(wave.values + np.random.default_rng(0).normal(0, 0.05, (120, 400)), mass=wave.mass)


def test_the_basis_is_orthonormal_and_holds_the_snapshots(noisy):
    result = span.span_of(noisy)
    basis = result.directions(np.eye(result.rank))
    np.testing.assert_allclose(basis @ noisy.mass @ basis.T, np.eye(119), atol=1e-8)
    np.testing.assert_allclose(result.mean + result.coordinates @ basis, noisy.values, atol=1e-9)


def test_small_blocks_give_the_same_gram_matrix(noisy, monkeypatch):
    for name, value in {"TILE_BYTES": 8, "LEAST_WIDTH": 30, "BAND": 7}.items():
        monkeypatch.setattr(tiles, name, value)
    values, origin = noisy.values, noisy.values[0].copy()
    expected = (values - origin) @ noisy.mass @ (values - origin).T
    np.testing.assert_allclose(passes.gram(values, values, origin, noisy.mass), expected, atol=1e-12)
    np.testing.assert_allclose(passes.gram(values[:9], values, origin, noisy.mass), expected[:9], atol=1e-12)


def test_a_truncated_span_knows_what_it_drops(noisy, monkeypatch):
    monkeypatch.setattr(span, "MAX_ANCHORS", 30)
    result = span.span_of(noisy)
    kept = result.mean + result.directions(result.coordinates)
    assert (result.truncated, result.rank) == (True, 30)
    np.testing.assert_allclose(result.outside, m_distances(kept, noisy.values, noisy.mass), atol=1e-6)
    model = kp.PolytopicAutoencoder.from_snapshots(noisy)
    kp.fit_cae(model, noisy, epochs=0)
    assert f"30 modes, which drops {100 * np.mean(result.outside / result.norms):.2g} %" in model.notes[-1]


def test_a_tall_array_is_spanned_whole_by_as_many_anchors_as_it_has_columns():
    values = np.random.default_rng(0).normal(size=(5000, 6)) * [1, 1e-3, 5, 1, 0, 0] + [0, 0, 0, 0, 7, 0]
    values[4321, 5] = 3  # a sample of the snapshots would miss this one
    mass = sparse.diags(np.arange(1.0, 7), format="csr")
    result = span.span_of(kp.Snapshots(values, mass=mass))
    assert (result.anchors.shape[0], result.rank, result.truncated) == (6, 5, False)
    rebuilt = result.mean + result.directions(result.coordinates)
    np.testing.assert_allclose(rebuilt, values, atol=1e-8)
    assert (rebuilt[:, 4] == 7).all()
    np.testing.assert_allclose(result.norms, m_distances(values, 0, mass))


def test_tiny_and_zero_snapshots_keep_their_norms(wave):
    values = wave.values[:8] * np.append(10.0 ** -np.arange(0, 14, 2), 0)[:, None]
    norms = span.span_of(kp.Snapshots(values, mass=wave.mass)).norms
    np.testing.assert_allclose(norms, m_distances(values, 0, wave.mass), rtol=1e-8)


def test_an_indefinite_mass_matrix_is_refused():
    mass = sparse.csr_matrix(1.9 * np.eye(3) - 0.9)
    data = kp.Snapshots(np.outer([1.0, 2.0, 4.0], np.ones(3)), mass=mass)
    with pytest.raises(kp.InputError, match="not positive definite"):
        span.span_of(data)
    with pytest.raises(kp.InputError, match="not positive definite"):
        kp.evaluate(kp.POD(np.array([[1.0, -1, 0]]), np.zeros(3), mass), data)
