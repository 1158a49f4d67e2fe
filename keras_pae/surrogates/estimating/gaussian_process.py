"""Gaussian-process regression, written as ridge regression on random Fourier features.

The usual form, a sum of kernels, has huge weights that cancel when the data is smooth, so float32 loses most
of its accuracy. The weights of Fourier features are no larger than the function itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize, special
from scipy.spatial.distance import cdist

TREND = 0.03  # the prior deviation of a constant and of a linear trend, as a share of the kernel's
LEAST_RIDGE = 1e-13  # of the largest eigenvalue of the features' Gram matrix: float64 resolves no less
LEAST_LOG_RATE, LOG_NOISES = -7.0, (-25.0, 2.0)  # bounds on the search of the likelihood
MOST_PER_GAP = 3.0  # length scales between neighbouring values of an input: beyond, the likelihood is level
# The search begins at the best of these logarithms of a rate and of the noise.
STARTS = [(rate, noise) for rate in (-2, -1, 0, 1, 2) for noise in (-6, -14)]
MOST_EVALUATIONS = 60
N_SAMPLES = 16  # of the posterior; they give its deviation to about a sixth
N_SCALES = 32
TINY = 1e-30


@dataclass(frozen=True)
class Kernel:
    """A stationary kernel of standardized inputs.

    Attributes:
        rates: (width,) one over the length scale of each input.
        smooth: True for the rational quadratic kernel 1 / (1 + d² / 2), and False for Matérn 5/2.
    """

    rates: np.ndarray
    smooth: bool

    def matrix(self, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Its values (N, N), and minus their derivatives by the squared scaled distances."""
        squares = cdist(inputs * self.rates, inputs * self.rates, "sqeuclidean")
        if self.smooth:
            values = 1 / (1 + squares / 2)
            return values, values**2 / 2
        distances = np.sqrt(squares)
        decay = np.exp(-distances)
        return (1 + distances + squares / 3) * decay, (1 + distances) * decay / 6

    def spectrum(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies ω (width, count) and amplitudes a, with kernel(x, y) ≈ Σ a² cos(ω · (x − y)).

        Both spectra are mixtures of normal distributions of many scales. High frequencies are rare in them,
        but carry the fine detail. So all scales are drawn equally often, and then weighted by importance.
        """
        if self.smooth:
            scales = np.linspace(0.05, 4.5, N_SCALES)[:, None]
            log_shares = np.log(scales) - scales**2
        else:
            scales = np.geomspace(0.25, 10, N_SCALES)[:, None]
            log_shares = -5 * np.log(scales) - 0.5 / scales**2
        width = len(self.rates)
        frequencies = np.resize(scales, count) * np.random.default_rng(0).standard_normal((width, count))
        log_densities = -np.sum(frequencies**2, axis=0) / (2 * scales**2) - width * np.log(scales)
        wanted, drawn = (special.logsumexp(log_densities + shares, axis=0) for shares in (log_shares, 0))
        return self.rates[:, None] * frequencies, np.sqrt(special.softmax(wanted - drawn))


def most_likely(inputs: np.ndarray, outputs: np.ndarray, *, smooth: bool) -> tuple[float, Kernel, float]:
    """Maximise the marginal likelihood of outputs (N, c) that share a kernel, but not a variance.

    Returns:
        The cost, which is less for a likelier fit; the kernel; and the noise's variance over the kernel's.
    """
    count, width = inputs.shape
    trend = _trend(inputs) @ _trend(inputs).T
    outputs = outputs + TINY  # an output that is all zero has no likelihood
    shares = np.linalg.norm(outputs, axis=0)  # a large output has more say, since its error costs more
    outputs, shares = outputs / shares, shares / shares.sum()

    def cost(logarithms: np.ndarray) -> tuple[float, np.ndarray]:
        rates, noise = np.exp(logarithms[:-1]), np.exp(logarithms[-1])
        values, slopes = Kernel(rates, smooth).matrix(inputs)
        factor = linalg.cho_factor(values + trend + noise * np.eye(count), check_finite=False)
        inverse = linalg.cho_solve(factor, np.eye(count), check_finite=False)
        solved = linalg.cho_solve(factor, outputs, check_finite=False)
        variances = np.sum(solved * outputs, axis=0)
        by_matrix = inverse / count - (solved * shares / variances) @ solved.T
        by_squares, scaled = by_matrix * slopes, inputs * rates
        by_rates = 4 * (np.sum(scaled * (by_squares @ scaled), axis=0) - by_squares.sum(axis=1) @ scaled**2)
        value = 2 * np.log(np.diag(factor[0])).mean() + shares @ np.log(variances)
        return value, np.append(by_rates, noise * np.trace(by_matrix))

    gaps = [np.diff(np.unique(column)) for column in inputs.T]
    highest = np.array([np.log(MOST_PER_GAP / np.median(own)) if len(own) else 0.0 for own in gaps])
    starts = [np.append(np.minimum(rate, highest), noise) for rate, noise in STARTS]
    start = min(starts, key=lambda logarithms: cost(logarithms)[0])
    bounds = [*((LEAST_LOG_RATE, own) for own in highest), LOG_NOISES]
    options = {"maxfun": MOST_EVALUATIONS, "ftol": 1e-5}
    best = optimize.minimize(cost, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return best.fun, Kernel(np.exp(best.x[:-1]), smooth), float(np.exp(best.x[-1]))


@dataclass(frozen=True)
class Series:
    """The function `[cos(x @ frequencies), sin(x @ frequencies)] @ weights + [1, x] @ trend`.

    Attributes:
        frequencies: (width, F).
        weights: (2 F, outputs).
        trend: (1 + width, outputs).
    """

    frequencies: np.ndarray
    weights: np.ndarray
    trend: np.ndarray

    def __call__(self, inputs: Any, xp: Any = np) -> Any:
        """`xp` is NumPy for arrays, or `keras.ops` if the inputs and the fields are tensors."""
        phases = xp.matmul(inputs, self.frequencies)
        waves = xp.concatenate([xp.cos(phases), xp.sin(phases)], axis=1)
        return xp.matmul(waves, self.weights) + xp.matmul(inputs, self.trend[1:]) + self.trend[0]

    @classmethod
    def side_by_side(cls, parts: Sequence["Series"]) -> "Series":
        """One function that gives the outputs of all the parts."""
        halves = zip(*(np.split(part.weights, 2) for part in parts), strict=True)
        return cls(
            np.hstack([part.frequencies for part in parts]),
            np.vstack([linalg.block_diag(*half) for half in halves]),
            np.hstack([part.trend for part in parts]),
        )

    def beside(self, other: "Series") -> "Series":
        """One function that gives the outputs of both, which have the same frequencies."""
        return Series(
            self.frequencies, np.hstack([self.weights, other.weights]), np.hstack([self.trend, other.trend])
        )

    def transformed(self, matrix: np.ndarray, shift: np.ndarray) -> "Series":
        """The function whose outputs are `outputs @ matrix + shift`."""
        trend = self.trend @ matrix
        trend[0] += shift
        return Series(self.frequencies, self.weights @ matrix, trend)


class Ridge:
    """Ridge regression on one kernel's features. One factorisation serves every ridge, output and fold.

    Args:
        inputs: (N, width), standardized.
        n_frequencies: There are two features for each.
        emphasis: (N,) factors on the rows of the least-squares problem.
    """

    def __init__(self, inputs: np.ndarray, kernel: Kernel, n_frequencies: int, emphasis: np.ndarray) -> None:
        self.frequencies, amplitudes = kernel.spectrum(n_frequencies)
        self.amplitudes, self.emphasis = np.tile(amplitudes, 2), emphasis[:, None]
        phases = inputs @ self.frequencies
        waves = np.hstack([np.cos(phases), np.sin(phases)]) * self.amplitudes
        self.features = features = self.emphasis * np.hstack([waves, _trend(inputs)])
        is_wide = len(features) <= features.shape[1]
        energies, vectors = linalg.eigh(
            features @ features.T if is_wide else features.T @ features, driver="evd"
        )
        self.least_ridge = LEAST_RIDGE * energies[-1]
        kept = energies > self.least_ridge / 100
        self.energies, vectors = energies[kept], vectors[:, kept]
        # With the singular value decomposition U S Vᵀ of the features, these are U and V S.
        roots = np.sqrt(self.energies)
        self.left = vectors if is_wide else features @ (vectors / roots)
        self.right = features.T @ vectors if is_wide else vectors * roots

    def fitted(self, outputs: np.ndarray, ridge: float | np.ndarray) -> Series:
        """With one ridge, or one for each output."""
        return self._series(self._solved(outputs, ridge))

    def held_out_errors(self, outputs: np.ndarray, ridges: np.ndarray, folds: np.ndarray) -> np.ndarray:
        """Outputs minus their predictions (ridges, N, c), each from a fit without its own fold.

        These follow from the residuals of the whole fit, by the block form of the leave-one-out formula.
        Rows of fold −1 are never held out.
        """
        outputs = self.emphasis * outputs
        filters = self.energies / (self.energies + ridges[:, None] + self.least_ridge)
        errors = outputs - self.left @ (filters[:, :, None] * (self.left.T @ outputs))
        for fold in np.unique(folds[folds >= 0]):
            rows = folds == fold
            left = self.left[rows]
            is_small = len(left) <= left.shape[1]
            gram = None if is_small else left.T @ left
            for error, shrinking in zip(errors, filters, strict=True):
                if gram is None:
                    error[rows] = np.linalg.solve(
                        np.eye(len(left)) - (left * shrinking) @ left.T, error[rows]
                    )
                else:  # the same by Woodbury's identity
                    error[rows] += left @ np.linalg.solve(np.diag(1 / shrinking) - gram, left.T @ error[rows])
        return errors / self.emphasis

    def error_samples(
        self, errors: np.ndarray, ridge: float, folds: np.ndarray, seed: int
    ) -> tuple[Series, np.ndarray]:
        """Random functions whose Euclidean norm at an input is the posterior's standard deviation there.

        Each is the error that the regression makes on a function drawn from the prior. Unlike the usual
        formula of the variance, they hold no difference of nearly equal numbers. The last is the noise.

        Args:
            errors: (N, c) the real held-out errors, which set the scale.

        Returns:
            The functions, and their values (N, N_SAMPLES + 1) when each row's fold is held out.
        """
        random, noise = np.random.default_rng(seed), np.sqrt(ridge + self.least_ridge)
        drawn = random.standard_normal((self.features.shape[1], N_SAMPLES))
        jitter = noise * random.standard_normal((len(self.features), N_SAMPLES))
        outputs = (self.features @ drawn + jitter) / self.emphasis
        held_out = self.held_out_errors(outputs, np.array([ridge]), folds)[0] - jitter / self.emphasis
        floor = noise * np.sqrt(N_SAMPLES)
        held_out = np.column_stack([held_out, np.full(len(held_out), floor)])
        scale = np.sqrt(np.mean(np.sum(errors**2, axis=1) / np.sum(held_out[: len(errors)] ** 2, axis=1)))
        series = self._series(drawn - self._solved(outputs, ridge))
        last = np.eye(N_SAMPLES + 1)[-1]
        return series.transformed(
            scale * np.eye(N_SAMPLES, N_SAMPLES + 1), scale * floor * last
        ), scale * held_out

    def _solved(self, outputs: np.ndarray, ridge: float | np.ndarray) -> np.ndarray:
        along = self.left.T @ (self.emphasis * outputs)
        return self.right @ (along / (self.energies[:, None] + ridge + self.least_ridge))

    def _series(self, weights: np.ndarray) -> Series:
        waves, trend = np.split(weights, [len(self.amplitudes)])
        return Series(self.frequencies, self.amplitudes[:, None] * waves, TREND * trend)


def _trend(inputs: np.ndarray) -> np.ndarray:
    return TREND * np.column_stack([np.ones(len(inputs)), inputs])
