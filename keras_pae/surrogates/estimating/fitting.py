"""Fitting the regression from parameters or readings to the snapshots' coordinates."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from keras_pae.data.holdout import Folds
from keras_pae.surrogates.estimating.gaussian_process import Kernel, Ridge, Series, most_likely
from keras_pae.surrogates.estimating.regression import Regression, sized, standardized
from keras_pae.surrogates.projection import PolytopeProjection, principal_axes
from keras_pae.surrogates.reduced import RESOLUTION, Reduced
from keras_pae.surrogates.sampling import deviations, thin

MOST_EXAMPLES = 4000
MOST_FOR_LIKELIHOOD = 300  # its search costs the cube of this
SWEEP_FREQUENCIES = 1024  # for each group of components
SWEEP_RIDGES = np.array([1, 1e2, 1e4, 1e6])  # times the likeliest, which is too small if features are scarce
LEADING = 4  # the principal coordinates whose likelihood decides which parameters are logarithmic
WIDE_RANGE = 2.0  # over a smaller ratio of largest to least, a logarithm changes little
SENSOR_FREQUENCIES = 192
SENSOR_RATES = 2.0 ** np.arange(-1, 4)  # over the root of the number of readings
SENSOR_RIDGES = 10.0 ** np.array([-9, -7, -5, -4, -3, -2, -1, 0, 1])
NOISY_EXAMPLES = 2500  # examples are repeated with fresh noise until there are about this many
MOST_REPEATS = 20
TARGET_EMPHASIS = 100.0  # the model's target counts as the square of this many examples


@dataclass(frozen=True)
class Polytope:
    """A model's polytope along its principal axes, in units of the longest, so that float32 suits them.

    Attributes:
        reduced: The training set.
        centre: (d,) the frame's coordinates of the point that becomes 0: the target, or the mean state.
        axes: (d, R − 1) takes the frame's coordinates, less that, to the new ones.
        unit: The M-norm of a step of length 1.
        vertices: (R, R − 1).
        projection: Onto the polytope.
    """

    reduced: Reduced
    centre: np.ndarray
    axes: np.ndarray
    unit: float
    vertices: np.ndarray
    projection: PolytopeProjection

    @classmethod
    def of(cls, reduced: Reduced) -> "Polytope":
        model, vertices = reduced.model, reduced.frame.coordinates
        latent = reduced.latent if model.target is None else model.encode(model.target[None])
        reference = np.einsum("ti,tj->ij", model.cluster(latent), latent, dtype=float).ravel()
        reference /= reference.sum()
        _, lengths, axes = principal_axes(vertices)
        centre, unit = reference @ vertices, float(lengths[0]) or 1.0
        own = (vertices - centre) @ axes.T / unit
        return cls(reduced, centre, axes.T / unit, unit, own, PolytopeProjection.of(own, reference))

    def points(self, coordinates: np.ndarray) -> np.ndarray:
        return (coordinates - self.centre) @ self.axes


@dataclass(frozen=True)
class Examples:
    """What a regression is fitted to.

    Attributes:
        rows: (N, width) parameters or readings, in the user's units.
        snapshots: (N,) the training snapshot that each stands for.
        folds: (N,) their folds in cross-validation.
        logarithmic: (width,) True for the columns whose logarithm is taken.
    """

    rows: np.ndarray
    snapshots: np.ndarray
    folds: np.ndarray
    logarithmic: np.ndarray

    @property
    def scaling(self) -> dict[str, np.ndarray]:
        """The arguments of `standardized`, rounded as a layer stores them."""
        values = np.log(self.rows, out=self.rows.copy(), where=self.logarithmic)
        offset = values.mean(axis=0).astype(np.float32)
        spread = deviations(values - offset)
        factor = np.divide(1, spread, out=0 * spread, where=spread > 1e-12 * np.abs(offset))
        parts = {"logarithmic": self.logarithmic, "offset": offset, "factor": factor.astype(np.float32)}
        return {name: part.astype(float) for name, part in parts.items()}

    @property
    def inputs(self) -> np.ndarray:
        return standardized(self.rows, **self.scaling)


@dataclass(frozen=True)
class Fit:
    """A fitted regression, with its prediction (N, R − 1) of each example by a fit without that one's fold.

    `score` is the mean logarithm of those predictions' errors. The logarithm keeps a stretch that nothing
    could predict, such as the start of a transient, from deciding alone. `at_target` is the standardized
    row (1, width) that gives the model's target, if there is one.
    """

    examples: Examples
    series: Series
    origin: np.ndarray
    held_out: np.ndarray
    score: float
    at_target: np.ndarray | None = None

    def layer(self) -> Regression:
        return Regression.holding(**self.examples.scaling, **vars(self.series), origin=self.origin)


def fit_parameters(polytope: Polytope, parameters: np.ndarray) -> Fit:
    """Gaussian processes with a length scale for each parameter, validated by leaving out each setting."""
    chosen = thin(len(parameters), MOST_EXAMPLES)
    folds = Folds.of(len(chosen), parameters=parameters[chosen], n_folds=len(chosen)).numbers
    examples = Examples(parameters[chosen], chosen, folds, np.zeros(parameters.shape[1], bool))
    points = polytope.points(polytope.reduced.coordinates[chosen])
    own = _with_logarithms(examples, points)
    series, errors = _gaussian_processes(own, points)
    fits = [_with_constant_size(polytope, own, series, points - errors)]
    # States of very different sizes are often similar in shape, so size and shape are tried apart too.
    sizes = polytope.reduced.norms[chosen, None]
    if 0 < WIDE_RANGE * sizes.min() < sizes.max():
        origin = polytope.points(
            0 * polytope.centre if polytope.reduced.model.target is None else polytope.centre
        )
        sizes /= sizes.max()
        outputs = [(points - origin) / sizes, np.log(sizes)]
        own = _with_logarithms(examples, outputs[0])
        parts, misses = zip(*(_gaussian_processes(own, part) for part in outputs), strict=True)
        held_out = origin + sized(np.hstack(outputs) - np.hstack(misses))
        fits.append(Fit(own, Series.side_by_side(parts), origin, held_out, _score(polytope, own, held_out)))
    return min(fits, key=lambda fit: fit.score)


def fit_readings(polytope: Polytope, clean: Examples, noise: np.ndarray, at_target: np.ndarray | None) -> Fit:
    """One Matérn kernel of all readings, fitted to copies of them with noise of the given deviations.

    Snapshots of one run are far from independent, which misleads the likelihood. So the length scale and the
    ridges are chosen by cross-validation. The readings `at_target` give the model's target exactly.
    """
    repeats = int(np.clip(NOISY_EXAMPLES // len(clean.rows), 1, MOST_REPEATS)) if noise.any() else 1
    order = np.repeat(np.arange(len(clean.rows)), repeats)
    rows = clean.rows[order] + noise * np.random.default_rng(0).standard_normal((len(order), len(noise)))
    examples = Examples(rows, clean.snapshots[order], clean.folds[order], clean.logarithmic)
    points = polytope.points(polytope.reduced.coordinates[examples.snapshots])
    inputs, folds, emphasis = examples.inputs, examples.folds, np.ones(len(rows))
    mean, axes, groups = _principal_components(points)
    outputs = (points - mean) @ axes.T
    if at_target is not None:  # the target is the polytope's centre
        inputs = np.vstack([inputs, standardized(at_target, **examples.scaling)])
        outputs, folds = np.vstack([outputs, -mean @ axes.T]), np.append(folds, -1)
        emphasis = np.append(emphasis, TARGET_EMPHASIS)

    fits = []
    for rate in SENSOR_RATES / np.sqrt(rows.shape[1]):
        problem = Ridge(
            inputs, Kernel(np.full(rows.shape[1], rate), smooth=False), SENSOR_FREQUENCIES, emphasis
        )
        errors = problem.held_out_errors(outputs, SENSOR_RIDGES, folds)[:, : len(rows)]
        best = np.concatenate([np.full(len(group), _least(errors[:, :, group])) for group in groups])
        series = problem.fitted(outputs, SENSOR_RIDGES[best]).transformed(axes, mean)
        if at_target is not None:
            series = series.transformed(np.eye(len(mean)), -series(inputs[-1:])[0])
        held_out = points - errors[best, :, np.arange(len(best))].T @ axes
        fits.append(_with_constant_size(polytope, examples, series, held_out))
    return replace(min(fits, key=lambda fit: fit.score), at_target=None if at_target is None else inputs[-1:])


def _gaussian_processes(examples: Examples, points: np.ndarray) -> tuple[Series, np.ndarray]:
    """The regression of the points, with a kernel for each group of components, and its held-out errors."""
    inputs, few = examples.inputs, thin(len(points), MOST_FOR_LIKELIHOOD)
    mean, axes, groups = _principal_components(points)
    outputs, parts, misses = (points - mean) @ axes.T, [], []
    for group in groups:
        own = outputs[:, group]
        options = [most_likely(inputs[few], own[few], smooth=smooth) for smooth in (True, False)]
        _, kernel, noise = min(options, key=lambda option: option[0])
        problem, ridges = Ridge(inputs, kernel, SWEEP_FREQUENCIES, np.ones(len(own))), noise * SWEEP_RIDGES
        errors = problem.held_out_errors(own, ridges, examples.folds)
        best = _least(errors)
        parts.append(problem.fitted(own, ridges[best]))
        misses.append(errors[best])
    return Series.side_by_side(parts).transformed(axes, mean), np.hstack(misses) @ axes


def _with_logarithms(examples: Examples, points: np.ndarray) -> Examples:
    """Take the logarithm of those positive parameters for which that makes the snapshots likelier."""
    low, high = examples.rows.min(axis=0), examples.rows.max(axis=0)
    possible = (
        (low > 0) & (high > WIDE_RANGE * low) & ((examples.rows > low) & (examples.rows < high)).any(axis=0)
    )
    if not possible.any():
        return examples
    few, (mean, axes, _) = thin(len(points), MOST_FOR_LIKELIHOOD), _principal_components(points)
    leading = (points[few] - mean) @ axes[:LEADING].T
    costs: dict[bytes, float] = {}

    def cost(logarithmic: np.ndarray) -> float:
        if logarithmic.tobytes() not in costs:
            inputs = replace(examples, logarithmic=logarithmic).inputs[few]
            costs[logarithmic.tobytes()] = most_likely(inputs, leading, smooth=True)[0]
        return costs[logarithmic.tobytes()]

    chosen = examples.logarithmic
    for switched in [possible, *np.eye(len(possible), dtype=bool)[possible]]:
        chosen = min(chosen, chosen ^ switched, key=cost)
    return replace(examples, logarithmic=chosen)


def _principal_components(points: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The points' mean, their principal axes as rows, and the axes' numbers in groups of 1, 1, 2, 4, 8, ...

    Later components are rougher and less predictable, so each group gets its own kernel or ridge.
    """
    mean = points.mean(axis=0)
    _, sizes, axes = np.linalg.svd(points - mean, full_matrices=False)
    count = max(1, int(np.sum(sizes > RESOLUTION * sizes[0] / 10)))
    edges = [0, *(2**power for power in range((count - 1).bit_length())), count]
    return mean, axes[:count], [np.arange(start, stop) for start, stop in pairwise(edges)]


def _least(errors: np.ndarray) -> int:
    """Which of several sets of errors (sets, N, c) has the least mean norm."""
    return int(np.linalg.norm(errors, axis=2).mean(axis=1).argmin())


def _with_constant_size(polytope: Polytope, examples: Examples, series: Series, held_out: np.ndarray) -> Fit:
    width = held_out.shape[1]
    padded = series.transformed(np.eye(width, width + 1), np.zeros(width + 1))
    return Fit(examples, padded, np.zeros(width), held_out, _score(polytope, examples, held_out))


def _score(polytope: Polytope, examples: Examples, held_out: np.ndarray) -> float:
    truth = polytope.reduced[examples.snapshots]
    inside = polytope.unit * np.linalg.norm(held_out - polytope.points(truth.coordinates), axis=1)
    return float(np.log(np.hypot(inside, truth.outside) + truth.resolution).mean())
