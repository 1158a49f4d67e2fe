"""Cuts the unknowns into slabs, and the mass matrix into one share for each slab.

An entry of M belongs to the slab that holds the earlier of its two unknowns. The later ones that lie outside
a slab are its *halo*. The shares add up to M, so an inner product is the sum of the slabs' inner products.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from keras_pae._support.memo import remembered
from keras_pae.data.columns import Columns

LARGE_HALO = 2.0  # in slab widths; past it, renumbering the unknowns may save more than it costs
SAMPLED_SLABS = 8


@dataclass(frozen=True)
class Share:
    """A slab's share of the mass matrix. Its methods take rows over the slab's unknowns and then its halo.

    Attributes:
        width: The number of the slab's own unknowns.
        diagonal: Their (width,) entries if M is diagonal, else None.
        upper: Else their rows of the upper triangle of M, with half of the diagonal.
    """

    width: int
    diagonal: np.ndarray | None = None
    upper: sparse.csr_matrix | None = None

    def inner(self, rows: np.ndarray, others: np.ndarray) -> np.ndarray:
        """`rows M othersᵀ`. It takes about half the work if `others is rows`."""
        if len(rows) < len(others):
            return self.inner(others, rows).T  # the sparse product goes to the smaller side
        if self.upper is None:
            assert self.diagonal is not None
            if others is not rows:
                return rows @ (others * self.diagonal).T
            scaled = rows if (self.diagonal == 1).all() else rows * np.sqrt(self.diagonal)
            return scaled @ scaled.T
        if others is rows:
            half = rows[:, : self.width] @ (self.upper @ rows.T)
            return half + half.T
        weighted = self.upper.T @ others[:, : self.width].T
        weighted[: self.width] += self.upper @ others.T
        return rows @ weighted

    def squares(self, rows: np.ndarray) -> np.ndarray:
        """`v M vᵀ` for each row. With a halo, one slab's part of it may be negative."""
        if self.upper is None:
            return np.square(rows) @ self.diagonal
        return 2 * np.einsum("ij,ji->i", rows[:, : self.width], self.upper @ rows.T)


class Slabs:
    """Slabs of `width` unknowns each. Without a mass matrix, or with a diagonal one, they have no halos.

    Attributes:
        order: The numbering in which slabs are consecutive, or None for that of the snapshots.
    """

    def __init__(self, size: int, width: int, mass: sparse.csr_matrix | None = None) -> None:
        self.size, self.width, self.mass = size, width, mass
        self.order: np.ndarray | None = None
        self._places: np.ndarray | None = None
        self._diagonal = None if mass is None else diagonal_of(mass)
        if mass is not None and self._diagonal is None and size > (1 + LARGE_HALO) * width:
            self.order, self._places = remembered(mass, "numbering", self._compact_numbering)

    def __len__(self) -> int:
        return -(-self.size // self.width)

    def cut(self, index: int) -> tuple[Columns, Columns, Share]:
        """A slab's own columns, those followed by its halo, and its share of the mass matrix."""
        start, stop = index * self.width, min((index + 1) * self.width, self.size)
        width, own = stop - start, slice(start, stop)
        if self.mass is None or self._diagonal is not None:
            return own, own, Share(width, None if self._diagonal is None else self._diagonal[own])

        entries = self.mass[own if self.order is None else self.order[own]].tocoo()
        places = (entries.col if self._places is None else self._places[entries.col]) - start
        kept = places >= entries.row
        rows, places, factors = entries.row[kept], places[kept], entries.data[kept]
        factors = np.where(places == rows, factors / 2, factors)
        beyond = places >= width
        halo, numbers = np.unique(places[beyond], return_inverse=True)
        places[beyond] = width + numbers
        upper = sparse.csr_matrix((factors, (rows, places)), shape=(width, width + len(halo)))
        columns = start + np.concatenate([np.arange(width), halo])
        if self.order is None:
            return own, columns, Share(width, upper=upper)
        return self.order[own], self.order[columns], Share(width, upper=upper)

    def _compact_numbering(self) -> tuple[np.ndarray | None, np.ndarray | None]:
        """Reverse Cuthill-McKee's order and its inverse, if the mesh's own numbering gives larger halos."""
        given = self._halo_ratio()
        if given <= LARGE_HALO:
            return None, None
        self.order = np.ascontiguousarray(csgraph.reverse_cuthill_mckee(self.mass, symmetric_mode=True))
        self._places = np.empty_like(self.order)
        self._places[self.order] = np.arange(self.size)
        return (self.order, self._places) if self._halo_ratio() < given else (None, None)

    def _halo_ratio(self) -> float:
        sampled = np.unique(np.linspace(0, len(self) - 1, SAMPLED_SLABS).astype(int))
        return float(np.mean([np.size(np.asarray(self.cut(index)[1])) for index in sampled])) / self.width - 1


def diagonal_of(mass: sparse.csr_matrix) -> np.ndarray | None:
    """The entries of a diagonal matrix, or None for any other."""
    if mass.nnz != mass.shape[0]:
        return None
    diagonal = mass.diagonal()
    return diagonal if (diagonal > 0).all() else None
