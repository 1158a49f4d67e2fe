"""The passes over all n unknowns: a block of snapshots at a time, in float64, on Dask for a Dask array."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae.data.lazy import Array, is_dask
from keras_pae.errors import InputError

BLOCK_BYTES = 96 * 2**20
PANEL_BYTES = 384 * 2**20  # the side of a Gram product that stays in memory while the other streams by
CACHE_BYTES = 8 * 2**20
ROUND_OFF = 1e-10  # of a squared norm, as a share of the diagonal's part in it


def map_blocks(function: Callable[..., np.ndarray], values: Array, *shared: Any) -> np.ndarray:
    """Stack `function(block, *shared)` over the blocks of rows."""
    if is_dask(values):
        from dask import compute, delayed

        shared = tuple(delayed(item, traverse=False) for item in shared)
        tasks = [delayed(_call)(function, block, *shared) for _, block in _split(values)]
        return np.concatenate(compute(*tasks))
    return np.concatenate([_call(function, block, *shared) for _, block in _split(values)])


def combine(
    weights: np.ndarray, values: Array, origin: np.ndarray | float = 0.0, power: int = 1
) -> np.ndarray:
    """`weights @ (values - origin) ** power`, of shape (m, n)."""
    terms = [(block, weights[:, rows]) for rows, block in _split(values)]
    return _sum_blocks(partial(_term, power=power), terms, origin)


def scatter(values: Array, origin: np.ndarray) -> np.ndarray:
    """`(values - origin)ᵀ (values - origin)`, of shape (n, n)."""
    return _sum_blocks(_outer, [(block,) for _, block in _split(values)], origin)


def gram(values: Array, anchors: Array, origin: np.ndarray, mass: sparse.csr_matrix) -> np.ndarray:
    """`(values - origin) M (anchors - origin)ᵀ`. If `anchors is values`, only half of it is computed."""
    if values.shape[0] < anchors.shape[0]:
        return gram(anchors, values, origin, mass).T  # the sparse product goes to the smaller side
    symmetric = anchors is values
    result = np.zeros((values.shape[0], anchors.shape[0]))
    for columns, panel in _split(anchors, PANEL_BYTES):
        first = columns.start if symmetric else 0
        if is_dask(values):
            from dask import delayed

            weighted = delayed(_weigh)(panel, *(delayed(item, traverse=False) for item in (origin, mass)))
        else:
            weighted = _weigh(panel, origin, mass)
        result[first:, columns] = map_blocks(_products, values[first:], origin, weighted)
        del weighted
    return np.tril(result) + np.tril(result, -1).T if symmetric else result


def squared_norms(rows: np.ndarray, mass: sparse.csr_matrix) -> np.ndarray:
    """`v M vᵀ` for each row."""
    squares = np.empty(len(rows))
    for part, block in _split(rows, CACHE_BYTES):
        columns = np.ascontiguousarray(block.T, np.float64)
        squares[part] = np.einsum("ij,ij->j", columns, mass @ columns)
    negative = rows[squares < 0]
    round_off = ROUND_OFF * np.einsum("ij,ij,j->i", negative, negative, mass.diagonal())
    if (squares[squares < 0] < -round_off).any():
        raise InputError("the mass matrix is not positive definite: it gives a state a negative squared norm")
    return np.maximum(squares, 0)


def squared_distances(values: Array, state: np.ndarray, mass: sparse.csr_matrix) -> np.ndarray:
    """The squared M-distance of each row from one state."""
    return map_blocks(_squared_distances, values, state, mass)


def _squared_distances(block: np.ndarray, state: np.ndarray, mass: sparse.csr_matrix) -> np.ndarray:
    block -= state
    return squared_norms(block, mass)


def _sum_blocks(function: Callable[..., np.ndarray], terms: list[Any], origin: Any) -> np.ndarray:
    """The sum of `function(block, *rest, origin)` over the `(block, *rest)` of `terms`."""
    if is_dask(terms[0][0]):
        from dask import delayed

        shared = delayed(origin, traverse=False)
        tasks = [delayed(_call)(function, *term, shared) for term in terms]
        return sum(tasks[1:], tasks[0]).compute()
    total = _call(function, *terms[0], origin)
    for term in terms[1:]:
        total += _call(function, *term, origin)
    return total


def _split(values: Array, size: int | None = None) -> Iterator[tuple[slice, Array]]:
    step = max(1, (size or BLOCK_BYTES) // (8 * values.shape[1]))
    for start in range(0, values.shape[0], step):
        yield slice(start, start + step), values[start : start + step]


def _call(function: Callable[..., np.ndarray], block: Array, *shared: Any) -> np.ndarray:
    copy = np.array(np.asarray(block), np.float64, order="C")  # functions may change it
    return function(copy, *shared)


def _term(block: np.ndarray, weights: np.ndarray, origin: np.ndarray | float, power: int) -> np.ndarray:
    block -= origin
    return weights @ (block if power == 1 else np.power(block, power, out=block))


def _outer(block: np.ndarray, origin: np.ndarray) -> np.ndarray:
    block -= origin
    return block.T @ block


def _weigh(panel: Array, origin: np.ndarray, mass: sparse.csr_matrix) -> np.ndarray:
    weighted = np.empty(panel.shape)
    for rows, block in _split(panel, 4 * CACHE_BYTES):
        weighted[rows] = (mass @ (np.asarray(block) - origin).T).T
    return weighted


def _products(block: np.ndarray, origin: np.ndarray, weighted: np.ndarray) -> np.ndarray:
    block -= origin
    return block @ weighted.T
