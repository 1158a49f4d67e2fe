import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from keras_pae import InputError, lpv

N = 6
rng = np.random.default_rng(0)
TENSOR = rng.normal(size=(N, N, N)) * (rng.random((N, N, N)) < 0.3)
LINEAR, VERTICES = rng.normal(size=(N, N)), rng.uniform(1, 2, size=(4, N))


def build(coefficient):
    return lpv.PolytopicLPV(VERTICES, lambda states: np.full((len(states), 4), 0.25), coefficient)


@pytest.mark.parametrize("tensor", [TENSOR, sp.coo_array(TENSOR), sp.csc_matrix(TENSOR.reshape(N, -1))])
def test_either_factor_of_a_tensor_can_be_scheduled(tensor):
    v, w = VERTICES[:2]
    for scheduled, product in (("first", np.kron(v, w)), ("second", np.kron(w, v))):
        matrix = lpv.quadratic_coefficient(tensor, LINEAR, scheduled=scheduled)(v)
        assert sp.issparse(matrix)
        np.testing.assert_allclose(matrix @ w, LINEAR @ w + TENSOR.reshape(N, -1) @ product)


def test_lemma_on_a_real_convection_tensor(shared_data):
    path = shared_data / "samples" / "cylinderwake__mats_NV5812_Re1.mat"
    tensor = scipy.io.loadmat(path, variable_names=["H"])["H"].tocoo()
    vertices, weights = rng.normal(size=(3, tensor.shape[0])), np.array([0.2, 0.5, 0.3])
    model = lpv.PolytopicLPV(vertices, lambda states: weights[None], tensor)
    v = rng.normal(size=tensor.shape[0])
    expected = tensor @ np.kron(weights @ vertices, v)
    assert np.linalg.norm(model.matrix(model.schedule(v)) @ v - expected) < 1e-13 * np.linalg.norm(expected)


@pytest.mark.parametrize(
    "coefficient",
    [
        lambda v: LINEAR,
        lambda v: 1e9 * LINEAR + np.diag(v),
        lambda v: (1e3 * LINEAR + np.diag(v)).astype(np.float32),
        lambda v: sp.diags(v) @ sp.csr_matrix(LINEAR),
    ],
)
def test_affine_coefficients_are_accepted(coefficient):
    expected = sp.csr_array(coefficient(VERTICES[2])).toarray()
    np.testing.assert_array_equal(build(coefficient).matrices[2].toarray(), expected)


@pytest.mark.parametrize(
    "coefficient",
    [
        lambda v: np.diag(v**2),
        lambda v: np.diag(v**3),
        lambda v: np.diag(np.abs(v)),
        lambda v: np.diag(v + 1e-4 * np.sin(v)),
        lambda v: 1e9 * LINEAR + np.diag(v**2),
        lambda v: np.diag(np.where(v > 0, v, np.nan)),
    ],
)
def test_other_coefficients_are_refused(coefficient):
    with pytest.raises(InputError, match="affine"):
        build(coefficient)


@pytest.mark.parametrize(
    ("coefficient", "message"),
    [
        (lambda v: v, r"shape \(6, 6\), got \(6,\)"),
        (lambda v: 1j * np.diag(v), "real numbers"),
        (LINEAR, r"shape \(n, n²\)"),
        (np.ones((2, 4)), r"tensor of shape \(2, 4\) must have shape \(2,\)"),
    ],
)
def test_wrong_shapes_are_named(coefficient, message):
    with pytest.raises(InputError, match=message):
        build(coefficient)
