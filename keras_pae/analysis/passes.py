"""The linear algebra that touches all n unknowns. Each function reads the snapshots once, in float64."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from keras_pae.analysis.tiles import Tile, over_tiles
from keras_pae.data.lazy import Array
from keras_pae.errors import InputError

BLOCK_BYTES = 96 * 2**20
CACHE_BYTES = 8 * 2**20
ROUND_OFF = 1e-10  # of a squared norm, as a share of the diagonal's part in it
INDEFINITE = 1e-8  # a negative square or eigenvalue of this share of the largest is no round-off
NOT_DEFINITE = "the mass matrix is not positive definite: it gives a state a negative squared norm"


class Products(NamedTuple):
    """M-inner products of the deviations of some states from an origin.

    Attributes:
        gram: (T, m) with the deviations of m anchor states.
        squares: (T,) with themselves.
        along: (T,) with the origin as a vector.
    """

    gram: np.ndarray
    squares: np.ndarray
    along: np.ndarray

    @classmethod
    def of_columns(cls, sums: np.ndarray) -> "Products":
        return cls(sums[:, :-2], non_negative(sums[:, -2]), sums[:, -1])


def sum_by_row(function: Callable[..., np.ndarray], values: Array, *by_column: Array, **options: Any) -> Any:
    """(T, ...) the sums over the slabs of a function of tiles. The arguments are those of `over_tiles`."""
    total = None
    for rows, _, part in over_tiles(function, values, *by_column, **options):
        if total is None:
            total = np.zeros((values.shape[0], *part.shape[1:]))
        total[rows] += part
    return total


def map_blocks(function: Callable[..., np.ndarray], values: Array, *shared: Any) -> np.ndarray:
    """Stack `function(block, *shared)` over blocks of whole rows, for work that cannot be cut into slabs."""
    on_tile = partial(_on_block, function, shared)
    blocks = over_tiles(on_tile, values, shape=_whole_rows(values), title="Reading the snapshots")
    return np.concatenate([result for _, _, result in blocks])


def combine(
    weights: np.ndarray, values: Array, origin: np.ndarray | float = 0.0, power: int = 1, dtype: Any = float
) -> np.ndarray:
    """`weights @ (values - origin) ** power`, of shape (m, n)."""
    total = np.zeros((len(weights), values.shape[1]), dtype)
    origin = np.broadcast_to(origin, values.shape[1:])
    terms = over_tiles(
        partial(_term, power), values, origin, by_row=[weights.T], title="Combining the snapshots"
    )
    for _, columns, term in terms:
        total[:, columns] += term
    return total


def scatter(values: Array, origin: np.ndarray) -> np.ndarray:
    """`(values - origin)ᵀ (values - origin)`, of shape (n, n)."""
    terms = over_tiles(_outer, values, origin, shape=_whole_rows(values), title="Scatter matrix")
    return np.asarray(sum(term for _, _, term in terms))


def products(values: Array, anchors: Array, origin: np.ndarray, mass: sparse.csr_matrix) -> Products:
    """The inner products of `values - origin`. If `anchors is values`, only half of them is computed."""
    if anchors is values:
        return _symmetric_products(values, mass, origin)[0]
    return Products.of_columns(sum_by_row(_products, values, origin, anchors, mass=mass, title="Projecting"))


def gram(values: Array, anchors: Array, origin: np.ndarray, mass: sparse.csr_matrix) -> np.ndarray:
    """`(values - origin) M (anchors - origin)ᵀ`."""
    return products(values, anchors, origin, mass).gram


def centred_products(values: Array, mass: sparse.csr_matrix) -> tuple[Products, np.ndarray, np.ndarray]:
    """The `products` of a few thousand states about their mean, then that mean and their variance (n,)."""
    result, (mean, variance) = _symmetric_products(values, mass)
    return result, mean, variance


def moments(values: Array) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance (n,) of any number of states."""
    mean, spread = np.zeros((2, values.shape[1]))
    for rows, columns, (count, band_mean, variance) in over_tiles(_band_moments, values, title="Mean state"):
        share, step = count / (rows.start + count), band_mean - mean[columns]
        mean[columns] += share * step
        spread[columns] += count * variance + rows.start * share * step**2
    return mean, spread / values.shape[0]


def squared_norms(rows: np.ndarray, mass: sparse.csr_matrix) -> np.ndarray:
    """`v M vᵀ` for each of a few rows in memory."""
    squares = np.empty(len(rows))
    step = max(1, CACHE_BYTES // (8 * rows.shape[1]))
    for start in range(0, len(rows), step):
        columns = np.ascontiguousarray(rows[start : start + step].T, np.float64)
        squares[start : start + step] = np.einsum("ij,ij->j", columns, mass @ columns)
    if (squares < 0).any() and (squares < -ROUND_OFF * (np.square(rows) @ mass.diagonal())).any():
        raise InputError(NOT_DEFINITE)
    return np.maximum(squares, 0)


def squared_distances(values: Array, state: np.ndarray, mass: sparse.csr_matrix) -> np.ndarray:
    """The squared M-distance of each row from one state."""
    return non_negative(sum_by_row(_squared_distances, values, state, mass=mass, title="Distances"))


def non_negative(squares: np.ndarray) -> np.ndarray:
    """Squared M-norms without their round-off below zero. More than that is the fault of the mass matrix."""
    if squares.min(initial=0) < -INDEFINITE * np.abs(squares).max(initial=0):
        raise InputError(NOT_DEFINITE)
    return np.maximum(squares, 0)


def _symmetric_products(
    values: Array, mass: sparse.csr_matrix, *origin: np.ndarray
) -> tuple[Products, np.ndarray]:
    """The products about the origin, or without one about the mean; then the mean and the variance (2, n)."""
    count, size = values.shape
    sums, by_unknown = np.zeros((count, count + 2)), np.zeros((2, size))
    tiles = over_tiles(_symmetric, values, *origin, mass=mass, whole_columns=True, title="Gram matrix")
    for _, columns, (part, of_columns) in tiles:
        sums += part
        by_unknown[:, columns] = of_columns
    return Products.of_columns(sums), by_unknown


def _whole_rows(values: Array) -> tuple[int, int]:
    return max(1, BLOCK_BYTES // (8 * values.shape[1])), values.shape[1]


# What the passes do with one tile.


def along(tile: Tile, vectors: np.ndarray) -> np.ndarray:
    """With `sum_by_row`, this gives `values @ vectors.T`."""
    return tile.values @ vectors.T


def _on_block(function: Callable[..., np.ndarray], shared: tuple, tile: Tile) -> np.ndarray:
    return function(np.ascontiguousarray(tile.values), *shared)


def _term(power: int, tile: Tile, origin: np.ndarray, weights: np.ndarray) -> np.ndarray:
    block = tile.less(origin)
    return weights.T @ (block if power == 1 else np.power(block, power, out=block))


def _outer(tile: Tile, origin: np.ndarray) -> np.ndarray:
    block = tile.less(origin)
    return block.T @ block


def _squared_distances(tile: Tile, state: np.ndarray) -> np.ndarray:
    return tile.mass.squares(tile.less(state))


def _products(tile: Tile, origin: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    block, inner = tile.less(origin), tile.mass.inner
    return np.column_stack(
        [inner(block, anchors - origin), tile.mass.squares(block), inner(block, origin[None])]
    )


def _symmetric(tile: Tile, origin: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    if origin is None:
        origin = _centre(tile)
    else:
        tile.less(origin)
    block = tile.values
    gram = tile.mass.inner(block, block)
    sums = np.column_stack([gram, gram.diagonal(), tile.mass.inner(block, origin[None])])
    return sums, np.stack([tile.own(origin), _mean_squares(tile.own(block))])


def _band_moments(tile: Tile) -> tuple[int, np.ndarray, np.ndarray]:
    return len(tile.values), _centre(tile), _mean_squares(tile.values)


def _centre(tile: Tile) -> np.ndarray:
    """Subtract the tile's mean row, and return it. Going by way of the first row keeps constants exact."""
    first = tile.values[0].copy()
    rest = np.full(len(tile.values), 1 / len(tile.values)) @ tile.less(first)
    tile.less(rest)
    return first + rest


def _mean_squares(block: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", block, block) / len(block)
