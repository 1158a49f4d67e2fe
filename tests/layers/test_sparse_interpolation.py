import numpy as np
import pytest
from scipy import sparse

from keras_pae.layers import SparseInterpolation

MATRIX = sparse.random(2 * 3 * 4, 30, density=0.08, random_state=0, format="csr")
STATES = np.random.default_rng(0).normal(size=(5, 30)).astype(np.float32)


def test_equals_the_sparse_product_with_channels_last():
    expected = (MATRIX @ STATES.T).T.reshape(5, 2, 3, 4).transpose(0, 2, 3, 1)
    assert (np.diff(MATRIX.indptr) == 0).any()
    np.testing.assert_allclose(SparseInterpolation(MATRIX, (3, 4))(STATES), expected, atol=1e-6)


def test_bad_shapes():
    with pytest.raises(ValueError, match="24 rows, which is no multiple"):
        SparseInterpolation(MATRIX, (5, 4))
    with pytest.raises(ValueError, match="30"):
        SparseInterpolation(MATRIX)(STATES[:, :29])


def test_round_trip(round_trip):
    round_trip(SparseInterpolation(MATRIX, (3, 4)), STATES)
