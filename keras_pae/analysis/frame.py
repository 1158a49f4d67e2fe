"""An explicit M-orthonormal basis of a few vectors. After one projection, no cost depends on n."""

import numpy as np
from scipy import linalg, sparse

from keras_pae.analysis import passes
from keras_pae.analysis.tiles import Tile
from keras_pae.data.lazy import Array
from keras_pae.errors import InputError

RESOLVED = 1e-14  # the least eigenvalue that the Gram matrix of unit vectors can tell from zero
DEPENDENT = 1e-12  # a direction that the unit vectors reach less far in than this is left out
CANCELLED = 1e-6  # a difference of squares below this share of them has too few digits left
COLUMNS_AT_ONCE = 8192


class Frame:
    """An M-orthonormal basis of the rows of `vectors`, which may be dependent or zero.

    With `overwrite`, the basis takes the memory of `vectors`, if that is float64 in Fortran order.

    Attributes:
        basis: (d, n). If the vectors are independent, it is the basis that Gram-Schmidt would give.
        coordinates: (m, d) coordinates of the vectors.
    """

    def __init__(self, vectors: np.ndarray, mass: sparse.csr_matrix, *, overwrite: bool = False) -> None:
        self.mass = mass
        # In Fortran order, a sparse product finds all the entries of an unknown side by side.
        self.basis = np.array(vectors, np.float64, order="F", copy=None if overwrite else True)
        self.coordinates = np.zeros((len(vectors), 0))
        if not len(vectors):
            return
        # A Gram matrix resolves only half of the digits. So a first round magnifies the weak directions, and
        # a second one tells those that are real from those that are round-off.
        gram = self._gram()
        lengths = np.sqrt(np.abs(gram.diagonal()))
        lengths[lengths == 0] = 1
        energies, axes = eigenpairs(gram / np.outer(lengths, lengths))
        sizes = np.sqrt(np.maximum(energies, RESOLVED))
        self._transform((axes / sizes).T / lengths)
        coordinates = lengths[:, None] * axes * sizes

        energies, axes = linalg.eigh(self._gram())
        kept = energies > DEPENDENT**2 / RESOLVED
        axes, sizes = axes[:, kept], np.sqrt(energies[kept])
        rotation, triangle = np.linalg.qr((coordinates @ axes * sizes).T)
        signs = np.where(triangle.diagonal() < 0, -1, 1)
        self._transform(((axes / sizes) @ rotation * signs).T)
        self.coordinates = triangle.T * signs

    def project(self, values: Array, origin: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Coordinates (T, d) of states, less the `origin` if any, and their M-distances (T,) to the frame."""
        origin = np.broadcast_to(0.0, values.shape[1:]) if origin is None else origin

        def measure(states: Array, guesses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            options = {"by_row": [guesses], "mass": self.mass, "title": "Projecting"}
            return located(passes.sum_by_row(measure_rest, states, origin, self.basis, **options), guesses)

        points, outside, doubtful = measure(values, np.zeros((values.shape[0], len(self.basis))))
        if doubtful.any():
            rows = enclosing(doubtful)
            points[rows], outside[rows], _ = measure(values[rows], points[rows])
        return points, outside

    def _gram(self) -> np.ndarray:
        gram = np.zeros((len(self.basis),) * 2)
        for columns in self._slabs():
            gram += self.basis[:, columns] @ (self.mass[columns] @ self.basis.T)
        return gram

    def _transform(self, matrix: np.ndarray) -> None:
        """`basis = matrix @ basis`, in place."""
        for columns in self._slabs():
            self.basis[: len(matrix), columns] = (self.basis[:, columns].T @ matrix.T).T
        self.basis = self.basis[: len(matrix)]

    def _slabs(self) -> list[slice]:
        return [slice(i, i + COLUMNS_AT_ONCE) for i in range(0, self.basis.shape[1], COLUMNS_AT_ONCE)]


def measure_rest(tile: Tile, origin: np.ndarray, basis: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """Take guessed points of a frame from a tile's states, and measure the rest, which stays in the tile.

    Returns:
        (t, d + 1) this slab's part of the rest's coordinates, and of its squared norm.
    """
    rest = tile.less(origin) if origin.any() else tile.values
    if guesses.any():
        rest -= np.matmul(guesses, basis, out=np.empty_like(rest))
    return np.column_stack([tile.mass.inner(rest, basis), tile.mass.squares(rest)])


def located(sums: np.ndarray, guesses: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From the sums of `measure_rest`: coordinates, distances to the frame, and which of those are inexact.

    A distance is inexact if it is tiny beside the error of the guess, since Pythagoras gives it.
    """
    corrections, squares = sums[:, :-1], passes.non_negative(sums[:, -1])
    outside = squares - np.sum(corrections**2, axis=1)
    return guesses + corrections, np.sqrt(np.maximum(outside, 0)), outside < CANCELLED * squares


def enclosing(chosen: np.ndarray) -> slice:
    """The rows from the first chosen one to the last. Unlike a list of rows, a slice copies nothing."""
    rows = np.flatnonzero(chosen)
    return slice(rows[0], rows[-1] + 1)


def eigenpairs(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those of a Gram matrix in rising order, after checking that it can be one."""
    if not np.isfinite(gram).all():
        raise InputError("the snapshots are too large to square; rescale them")
    energies, vectors = linalg.eigh(gram, driver="evd")
    if energies[0] < -passes.INDEFINITE * abs(energies[-1]):
        raise InputError(passes.NOT_DEFINITE)
    return energies, vectors
