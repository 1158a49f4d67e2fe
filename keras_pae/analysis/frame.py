"""An explicit M-orthonormal basis of a few vectors. After one projection, no cost depends on n."""

import numpy as np
from scipy import sparse

from keras_pae.analysis import passes
from keras_pae.data.lazy import Array


class Frame:
    """An M-orthonormal basis of the rows of `vectors`, which may be dependent or zero.

    Attributes:
        basis: (d, n). Row i lies in the span of the first vectors, as in Gram-Schmidt.
        coordinates: (m, d) coordinates of the vectors.
    """

    def __init__(self, vectors: np.ndarray, mass: sparse.csr_matrix) -> None:
        self.mass = mass
        basis, coordinates, rank = np.empty(vectors.shape), np.zeros((len(vectors), len(vectors))), 0
        for vector, row in zip(vectors, coordinates, strict=True):
            rest = vector.astype(np.float64)
            for _ in range(2):  # the second sweep removes what round-off left of the first
                overlap = basis[:rank] @ (mass @ rest)
                rest -= overlap @ basis[:rank]
                row[:rank] += overlap
            length = np.sqrt(passes.squared_norms(rest[None], mass)[0])
            if length > 1e-12 * np.linalg.norm(row):
                basis[rank], row[rank] = rest / length, length
                rank += 1
        self.basis, self.coordinates = basis[:rank], coordinates[:, :rank]

    def project(self, values: Array) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates (T, d) of states, and their M-distances (T,) to the frame."""
        both = passes.map_blocks(_project, values, self.basis, self.mass)
        return both[:, :-1], both[:, -1]


def _project(block: np.ndarray, basis: np.ndarray, mass: sparse.csr_matrix) -> np.ndarray:
    coordinates = (mass @ block.T).T @ basis.T
    block -= coordinates @ basis
    return np.column_stack([coordinates, np.sqrt(passes.squared_norms(block, mass))])
