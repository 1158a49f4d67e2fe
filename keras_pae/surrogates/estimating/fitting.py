"""Fitting the regression from parameters or readings to the snapshots' coordinates."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy import linalg

from keras_pae.data.holdout import Folds
from keras_pae.surrogates.estimating.gaussian_process import N_SAMPLES, Kernel, Ridge, Series, most_likely
from keras_pae.surrogates.estimating.regression import Regression, points_and_variances, standardized
from keras_pae.surrogates.projection import PolytopeProjection, principal_axes
from keras_pae.surrogates.reduced import RESOLUTION, Reduced
from keras_pae.surrogates.sampling import deviations, thin

MOST_EXAMPLES = 4000
MOST_FOR_LIKELIHOOD = 300  # its search costs the cube of this
SWEEP_FREQUENCIES = 1024  # for each group of components
SWEEP_RIDGES = np.array([1, 1e2, 1e4, 1e6])  # times the likeliest, which is too small if features are scarce
LEADING = 4  # the principal coordinates whose likelihood decides which parameters are logarithmic
WIDE_RANGE = 2.0  # over a smaller ratio of largest to least, a logarithm changes little
SENSOR_FREQUENCIES = 352
SENSOR_RATES = np.array([0.25, 1, 4])  # over the root of the number of readings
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
        typical = reduced.coefficients if model.target is None else model.coefficients(model.target[None])
        reference = typical.mean(axis=0, dtype=float)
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
        typical: (N,) False where the held-out error says little of a user's, so that it calibrates nothing.
        logarithmic: (width,) True for the columns whose logarithm is taken.
    """

    rows: np.ndarray
    snapshots: np.ndarray
    folds: np.ndarray
    typical: np.ndarray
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
    """A fitted regression.

    Attributes:
        series, origin: As in `Regression`.
        held_out: (N, R − 1) the prediction of each example, by a fit without its fold.
        variances: (N, 1) the posterior variances of those.
        score: The mean logarithm of their errors. The logarithm keeps a stretch that nothing could predict,
            such as the start of a transient, from deciding alone.
        at_target: The standardized row (1, width) that gives the model's target, if there is one.
    """

    examples: Examples
    series: Series
    origin: np.ndarray
    held_out: np.ndarray
    variances: np.ndarray
    score: float
    at_target: np.ndarray | None = None

    def layer(self) -> Regression:
        return Regression.holding(**self.examples.scaling, **vars(self.series), origin=self.origin)


def fit_parameters(polytope: Polytope, parameters: np.ndarray) -> Fit:
    """Gaussian processes with a length scale for each parameter."""
    chosen = thin(len(parameters), MOST_EXAMPLES)
    folds, typical = _sweep_folds(parameters[chosen])
    examples = Examples(parameters[chosen], chosen, folds, typical, np.zeros(parameters.shape[1], bool))
    points = polytope.points(polytope.reduced.coordinates[chosen])
    own = _with_logarithms(examples, points)
    fits = [_fit(polytope, own, *_gaussian_processes(own, points))]
    # States of very different sizes are often similar in shape, so size and shape are tried apart too.
    sizes = polytope.reduced.norms[chosen, None]
    if 0 < WIDE_RANGE * sizes.min() < sizes.max():
        origin = polytope.points(
            0 * polytope.centre if polytope.reduced.model.target is None else polytope.centre
        )
        shapes = (points - origin) * (sizes.max() / sizes)
        own = _with_logarithms(examples, shapes)
        series, held_out = zip(
            *(_gaussian_processes(own, part) for part in (shapes, np.log(sizes / sizes.max()))), strict=True
        )
        # The error of the size's logarithm joins that of the shape, times the norm of a shape.
        width = points.shape[1] + N_SAMPLES + 1
        joined = np.vstack([np.eye(width, width + 1), np.zeros((N_SAMPLES + 2, width + 1))])
        joined[width, -1] = 1
        joined[width + 1 :, points.shape[1] : width] = np.eye(N_SAMPLES + 1) * sizes.max() / polytope.unit
        both = Series.side_by_side(series).transformed(joined, np.zeros(width + 1))
        fits.append(_fit(polytope, own, both, np.hstack(held_out) @ joined, origin))
    return min(fits, key=lambda fit: fit.score)


def fit_readings(polytope: Polytope, clean: Examples, noise: np.ndarray, at_target: np.ndarray | None) -> Fit:
    """One Matérn kernel of all readings, fitted to copies of them with noise of the given deviations.

    Snapshots of one run are far from independent, which misleads the likelihood. So the length scale and the
    ridges are chosen by cross-validation. The readings `at_target` give the model's target exactly.
    """
    repeats = int(np.clip(NOISY_EXAMPLES // len(clean.rows), 1, MOST_REPEATS)) if noise.any() else 1
    order = np.repeat(np.arange(len(clean.rows)), repeats)
    rows = clean.rows[order] + noise * np.random.default_rng(0).standard_normal((len(order), len(noise)))
    examples = Examples(
        rows, clean.snapshots[order], clean.folds[order], clean.typical[order], clean.logarithmic
    )
    points = polytope.points(polytope.reduced.coordinates[examples.snapshots])
    inputs, folds, emphasis = examples.inputs, examples.folds, np.ones(len(rows))
    mean, axes, groups = _principal_components(points)
    outputs = (points - mean) @ axes.T
    if at_target is not None:  # the target is the polytope's centre
        inputs = np.vstack([inputs, standardized(at_target, **examples.scaling)])
        outputs, folds = np.vstack([outputs, -mean @ axes.T]), np.append(folds, -1)
        emphasis = np.append(emphasis, TARGET_EMPHASIS)

    def validated(rate: float) -> tuple[float, Ridge, np.ndarray, np.ndarray]:
        problem = Ridge(
            inputs, Kernel(np.full(rows.shape[1], rate), smooth=False), SENSOR_FREQUENCIES, emphasis
        )
        errors = problem.held_out_errors(outputs, SENSOR_RIDGES, folds)[:, : len(rows)]
        best = np.concatenate([np.full(len(group), _least(errors[:, :, group])) for group in groups])
        misses = errors[best, :, np.arange(len(best))].T @ axes
        return _score(polytope, examples, points - misses), problem, SENSOR_RIDGES[best], misses

    options = map(validated, SENSOR_RATES / np.sqrt(rows.shape[1]))
    _, problem, ridges, misses = min(options, key=lambda option: option[0])
    series = problem.fitted(outputs, ridges).transformed(axes, mean)
    if at_target is not None:
        series = series.transformed(np.eye(len(mean)), -series(inputs[-1:])[0])
    samples, held_out = problem.error_samples(misses, ridges[0], folds, seed=1)
    fit = _fit(
        polytope, examples, series.beside(samples), np.hstack([points - misses, held_out[: len(rows)]])
    )
    return replace(fit, at_target=None if at_target is None else inputs[-1:])


def _sweep_folds(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Leave out each setting in turn or, on a grid, each level of the coarsest parameter.

    A point of a grid has close neighbours at its own level, which a new setting between the levels lacks.
    The first and the last level are not typical, since leaving one out asks for a long extrapolation.
    """
    levels = np.array([len(np.unique(column)) for column in parameters.T])
    is_stepped = (levels > 2) & (levels <= len(np.unique(parameters, axis=0)) / 2)
    if is_stepped.any():
        parameters = parameters[:, [np.where(is_stepped, levels, np.inf).argmin()]]
    folds = Folds.of(len(parameters), parameters=parameters, n_folds=len(parameters))
    return folds.numbers, folds.inner | ~is_stepped.any()


def _gaussian_processes(examples: Examples, points: np.ndarray) -> tuple[Series, np.ndarray]:
    """A regression with a kernel for each group of the points' components, and its held-out predictions.

    Its outputs are the point, and then samples of its error.
    """
    inputs, few = examples.inputs, thin(len(points), MOST_FOR_LIKELIHOOD)
    mean, axes, groups = _principal_components(points)
    outputs, parts, held_out, back = (points - mean) @ axes.T, [], [], []
    for group in groups:
        own = outputs[:, group]
        options = [most_likely(inputs[few], own[few], smooth=smooth) for smooth in (True, False)]
        _, kernel, noise = min(options, key=lambda option: option[0])
        problem, ridges = Ridge(inputs, kernel, SWEEP_FREQUENCIES, np.ones(len(own))), noise * SWEEP_RIDGES
        errors = problem.held_out_errors(own, ridges, examples.folds)
        best = _least(errors)
        seed = len(points.T) + int(group[0])  # the groups' samples are summed, so they must be independent
        samples, held_out_samples = problem.error_samples(errors[best], ridges[best], examples.folds, seed)
        parts.append(problem.fitted(own, ridges[best]).beside(samples))
        held_out += [own - errors[best], held_out_samples]
        back.append(linalg.block_diag(axes[group], np.eye(N_SAMPLES + 1)))
    matrix, shift = np.vstack(back), np.pad(mean, (0, N_SAMPLES + 1))
    return Series.side_by_side(parts).transformed(matrix, shift), np.hstack(held_out) @ matrix + shift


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
    """Which of several sets of errors (sets, N, c) has the least mean logarithm of its norms."""
    return int(np.log(np.linalg.norm(errors, axis=2) + RESOLUTION**2).mean(axis=1).argmin())


def _fit(
    polytope: Polytope,
    examples: Examples,
    series: Series,
    outputs: np.ndarray,
    origin: np.ndarray | None = None,
) -> Fit:
    """`outputs` are the series' held-out ones. Without an origin, they lack the size's logarithm: it is 0."""
    if origin is None:
        origin, padding = np.zeros(polytope.vertices.shape[1]), np.eye(outputs.shape[1], outputs.shape[1] + 1)
        series, outputs = series.transformed(padding, np.zeros(len(padding.T))), outputs @ padding
    held_out, variances = points_and_variances(outputs, origin)
    return Fit(examples, series, origin, held_out, variances, _score(polytope, examples, held_out))


def _score(polytope: Polytope, examples: Examples, held_out: np.ndarray) -> float:
    truth = polytope.reduced[examples.snapshots]
    inside = polytope.unit * np.linalg.norm(held_out - polytope.points(truth.coordinates), axis=1)
    return float(np.log(np.hypot(inside, truth.outside) + truth.resolution).mean())
