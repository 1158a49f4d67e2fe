"""Kernel ridge regression on a bounded number of centres, for several ridges and trends at once."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from keras_pae.surrogates.kernel import KernelMap, Scaling

MAX_CENTRES = 384  # a solve then takes a millisecond, and a curve or a surface is still well covered
MAX_EXAMPLES = 4000  # ten for each centre; more only cost time
# Pairs of penalties: on roughness, against noise, and on the size of the weights, against rounding.
RIDGES = ((1e-1, 0.0), (1e-3, 0.0), (1e-5, 1e-7), (1e-9, 1e-8), (1e-9, 1e-10), (1e-9, 1e-12))
TREND_RIDGE = 1e-9  # the coordinates sum to one, so the linear trend is never determined without it
RANK_TOLERANCE = 1e-13  # on eigenvalues of the centres' kernel matrix
SAME_POINT = 1e-10  # a squared distance, as a share of the largest
MAX_ROUNDING = 2e-5  # what float32 may add to an output, so that every runtime gives the same ρ
PIN_ROUNDING = 1.5  # an exact row may raise a map's rounding by this factor, even beyond that
PIN_RIDGES = (
    0.0,
    *np.logspace(-10, 2, 13),
)  # on the size of its weights: the least that keeps to this is taken


class Regression:
    """The least-squares problem from `rows` (N, width) to `targets` (N, outputs), with one kernel.

    A candidate is a trend, which holds far from the data, and a kernel expansion of what the trend leaves.
    The trends are a constant, a linear fit and, if `persistent` names the columns of the targets' present
    values, those values. The last makes the kernel learn increments.
    """

    def __init__(
        self, rows: np.ndarray, targets: np.ndarray, scaling: Scaling, persistent: slice | None = None
    ) -> None:
        self.scaling, self.targets, self.persistent = scaling, targets, persistent
        self.features = scaling.apply(rows)
        stretched = self.features * np.sqrt(1 + scaling.coupling)
        self.centres = self.features[spread_out(stretched, MAX_CENTRES)]
        energies, vectors = linalg.eigh(scaling.kernel(self.centres, self.centres), driver="evd")
        kept = energies > RANK_TOLERANCE * energies[-1]
        self.energies = energies[kept]
        self.whitening = vectors[:, kept] / np.sqrt(self.energies)
        self.ridges = [roughness + size / self.energies for roughness, size in RIDGES]
        self.basis = scaling.kernel(self.features, self.centres) @ self.whitening
        self.gram = self.basis.T @ self.basis

    def candidates(self, left_out: np.ndarray) -> KernelMap:
        """A map for each ridge and trend along a first axis, fitted where the mask `left_out` is False."""
        kept = ~left_out
        features, targets = self.features[kept], self.targets[kept]
        slopes = np.array(self._slopes(features, targets))
        rest = targets - features @ slopes
        bias = rest.mean(axis=1, keepdims=True)
        moments = self.basis[kept].T @ np.hstack(list(rest - bias))
        gram = self.gram - self.basis[left_out].T @ self.basis[left_out]
        weights = []
        for ridge in self.ridges:
            weights += np.hsplit(self.whitening @ _solve(gram, ridge, moments), len(slopes))
        repeats = (len(RIDGES), 1, 1)
        slopes, bias = np.tile(slopes, repeats), np.tile(bias, repeats)
        return KernelMap(self.scaling, self.centres, np.array(weights), slopes, bias)

    def fitted(self, candidate: int, exact: tuple[np.ndarray, np.ndarray] | None = None) -> KernelMap:
        """One candidate, fitted to all examples, and made to map the row `exact[0]` to `exact[1]`."""
        every = self.candidates(np.zeros(len(self.targets), bool))
        one = KernelMap(self.scaling, self.centres, *(part[candidate] for part in every[2:]))
        if exact is None:
            return one
        ridge = self.ridges[candidate * len(RIDGES) // len(every.weights)]
        allowed = max(MAX_ROUNDING, PIN_ROUNDING * float(_rounding(one)))
        for size in PIN_RIDGES:
            pinned = self._pinned(one, ridge + size / self.energies, *exact)
            if _rounding(pinned) <= allowed:
                break
        return pinned

    def _pinned(self, free: KernelMap, ridge: np.ndarray, row: np.ndarray, target: np.ndarray) -> KernelMap:
        at_row = self.scaling.kernel(self.scaling.apply(row), self.centres) @ self.whitening
        cheapest = _solve(self.gram, ridge, at_row)  # the change that costs the other examples least
        bump = self.whitening @ cheapest / (at_row @ cheapest)
        return free._replace(weights=free.weights + np.outer(bump, target - free.unconstrained(row)))

    def _slopes(self, features: np.ndarray, targets: np.ndarray) -> list[np.ndarray]:
        centred = features - features.mean(axis=0)
        gram = centred.T @ centred
        linear = _solve(gram, TREND_RIDGE * (np.trace(gram) or 1.0), centred.T @ targets)
        slopes = [np.zeros_like(linear), linear]
        if self.persistent is not None:
            factors = self.scaling.factor[self.persistent]
            present = np.zeros_like(linear)
            present[self.persistent] = np.diag(np.divide(1, factors, out=0 * factors, where=factors > 0))
            slopes.append(present)
        return slopes


def fits_float32(maps: Sequence[KernelMap]) -> np.ndarray:
    """For each candidate, whether its sums cancel little enough in all of these folds.

    The candidate that cancels least always passes.
    """
    rounding = np.max([_rounding(fold) for fold in maps], axis=0)
    return rounding <= max(MAX_ROUNDING, rounding.min())


def spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """Up to `count` distinct rows, each the farthest from those before it."""
    lengths = np.sum(points**2, axis=1)
    squares, chosen = np.full(len(points), np.inf), [int(lengths.argmax())]
    while len(chosen) < count:
        last = chosen[-1]
        squares = np.minimum(squares, lengths + lengths[last] - 2 * (points @ points[last]))
        if squares.max() <= SAME_POINT * lengths[chosen[0]]:
            break
        chosen.append(int(squares.argmax()))
    return np.array(chosen)


def thin(count: int, most: int) -> np.ndarray:
    """Up to `most` of `count` rows, one at random from each part: even strides could lock onto a period."""
    edges = np.linspace(0, count, min(count, most) + 1).astype(int)
    return np.random.default_rng(0).integers(edges[:-1], edges[1:])


def _rounding(maps: KernelMap) -> np.ndarray:
    """About what float32 adds to an output, for each of the maps."""
    lengths = np.linalg.norm(maps.weights, axis=-2).max(axis=-1)
    squares = np.mean(np.sum(maps.centres**2, axis=1))  # distances are rounded relative to this
    return np.finfo(np.float32).eps * lengths * (1 + squares / 3)


def _solve(gram: np.ndarray, ridge: float | np.ndarray, moments: np.ndarray) -> np.ndarray:
    factor = linalg.cho_factor(gram + ridge * np.eye(len(gram)), check_finite=False)
    return linalg.cho_solve(factor, moments, check_finite=False)
