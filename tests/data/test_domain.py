import numpy as np
import pytest
from scipy import sparse

from keras_pae.data import Domain, Snapshots

MASS = sparse.diags([1.0, 4.0, 1.0], [-1, 0, 1], (10, 10))


@pytest.mark.parametrize("layout", ["blocked", "interleaved"])
@pytest.mark.parametrize("weights, stored", [(None, 19), ([1, 2, 4], 3 * 19)])
def test_a_mass_matrix_is_stored_without_its_repeats(tmp_path, layout, weights, stored):
    domain = Snapshots(np.ones((2, 30)), mass=MASS, layout=layout, weights=weights).domain
    domain.save(tmp_path / "domain.npz")
    with np.load(tmp_path / "domain.npz") as arrays:
        assert sum(arrays[key].size for key in arrays if key.endswith("_data")) == stored
    np.testing.assert_array_equal(Domain.load(tmp_path / "domain.npz").mass.toarray(), domain.mass.toarray())
