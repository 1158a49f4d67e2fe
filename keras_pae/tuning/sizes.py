"""Which sizes to train in search of the smallest model that meets an error goal, and what limits them.

A polytope with m vertices lies in an affine space of m - 1 dimensions. So it does no better than centred POD
with m - 1 modes, whose error is known without any training and bounds the search from below.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from keras_pae.analysis.precision import EPSILON
from keras_pae.analysis.span import Span
from keras_pae.evaluation.sizing import Size

Errors = Mapping[Size, float]  # infinite for a trial that failed

# An r is judged with this many times the vertices of POD's bound, so that k is not what fails. Far more would
# overfit. It gets at least those of the default model.
AMPLE, LEAST_AMPLE = 3, 15
TIE = 1.1  # if the goal is out of reach, errors within this factor of the least count as equal
# Between the first quartile and the median, the singular values of white noise fall by a factor of 1 to 1.6.
# Those of a moving shock, the roughest of signals, fall by 2.
FLAT = 1.75
MOST_NOISE = 0.5  # a flat spectrum that holds more of the variation is of snapshots too far apart to be alike
NEAR = 2  # an error within this factor of a limit is put down to it


@dataclass(frozen=True)
class Plan:
    """Bisects on r with ample vertices, and then on k. It has no state, so a search resumes from its trials.

    Attributes:
        goal: The pooled validation error to meet.
        pod_errors: The same error of centred POD with 0, 1, 2, ... modes, up to the rank of the data.
        first_latent_dim: The r to begin with.
        most_clusters: The number of training snapshots.
    """

    goal: float
    max_vertices: int
    pod_errors: np.ndarray
    first_latent_dim: int
    most_clusters: int

    def bound(self, n_vertices: int) -> float:
        """About the least error that so many vertices allow."""
        return float(self.pod_errors[min(n_vertices, len(self.pod_errors)) - 1])

    def next_size(self, errors: Errors) -> Size | None:
        """The size to train after those in `errors`, or None if the search is over."""
        passed = [size for size, error in errors.items() if error <= self.goal]
        if not passed:
            return self._climb(max((size.latent_dim for size in errors), default=0))
        best = min(passed)
        return self._fewer_coordinates(best, errors) or self._fewer_clusters(best, errors)

    def choose(self, errors: Errors) -> Size:
        """The smallest size that meets the goal or, if none does, that is as good as any."""
        least = min(errors.values())
        allowed = self.goal if least <= self.goal else TIE * least
        return min(size for size, error in errors.items() if error <= allowed)

    @property
    def _most_useful(self) -> int:
        """The r at which a single simplex takes the whole budget, or spans all the data."""
        return min(self.max_vertices, len(self.pod_errors))

    @property
    def _aim(self) -> float:
        """The goal or, if the budget's bound rules that out, an error about as low as the bound."""
        bound = self.bound(self.max_vertices)
        return self.goal if bound <= self.goal else TIE * bound

    @property
    def _least_vertices(self) -> int:
        return max(2, 1 + int(np.sum(self.pod_errors > self._aim)))

    def _ample(self, latent_dim: int) -> Size:
        wanted = math.ceil(max(AMPLE * self._least_vertices, LEAST_AMPLE) / latent_dim)
        return Size(latent_dim, min(wanted, self.max_vertices // latent_dim, self.most_clusters))

    def _candidates(self) -> list[Size]:
        """Each r with ample vertices, unless its largest multiple within the budget is too few."""
        sizes = [self._ample(latent_dim) for latent_dim in range(2, self._most_useful + 1)]
        return [size for size in sizes if size.n_vertices >= self._least_vertices]

    def _climb(self, failed: int) -> Size | None:
        """The first guess, halfway to POD's r, that r, and then a larger one."""
        first, linear = min(self.first_latent_dim, self._least_vertices), self._least_vertices
        candidates = self._candidates()
        for wanted in (first, math.sqrt(first * linear), linear, 2 * linear):
            size = _nearest(candidates, wanted)
            if size.latent_dim > failed:
                return size
        return None

    def _fewer_coordinates(self, best: Size, errors: Errors) -> Size | None:
        failed = max((size.latent_dim for size in errors if size.latent_dim < best.latent_dim), default=0)
        between = [size for size in self._candidates() if failed < size.latent_dim < best.latent_dim]
        if not between:
            return None
        # If the first guess passes, it is probably right, and one failure just below it ends the search.
        is_first = len({size.latent_dim for size in errors}) == 1
        return between[-1] if is_first else _nearest(between, math.sqrt(max(failed, 1) * best.latent_dim))

    def _fewer_clusters(self, best: Size, errors: Errors) -> Size | None:
        latent_dim = best.latent_dim
        failed = [size.n_clusters for size in errors if size.latent_dim == latent_dim and size < best]
        sizes = [Size(latent_dim, count) for count in range(max(failed, default=0) + 1, best.n_clusters)]
        sizes = [size for size in sizes if self.bound(size.n_vertices) <= self.goal]
        if not sizes:
            return None
        middle = min(
            sizes, key=lambda size: abs(size.n_clusters**2 - sizes[0].n_clusters * sizes[-1].n_clusters)
        )
        # What the best trial misses beyond its bound is owed to r, and adds to the bound of a smaller k too.
        room = self.goal**2 - max(errors[best] ** 2 - self.bound(best.n_vertices) ** 2, 0)
        likely = [size for size in sizes if self.bound(size.n_vertices) ** 2 <= room]
        return middle if failed else min([*likely, middle])


def pod_errors(span: Span, validation: np.ndarray, variation: float) -> np.ndarray:
    """Centred POD's pooled errors with 0 to `span.rank` modes. `variation` is what they are divided by."""
    coordinates, outside = span.project(validation)
    squares = np.append(np.sum(coordinates**2, axis=0), np.sum(outside**2))
    return np.sqrt(np.cumsum(squares[::-1])[::-1]) / variation


def noise_level(span: Span) -> float:
    """The share of the variation that is white noise or rounding, as told by a flat tail of the spectrum."""
    total = np.linalg.norm(span.distances)
    rounding = EPSILON * np.linalg.norm(span.norms) / total
    count = span.rank if span.truncated else min(len(span.norms) - 1, len(span.mean))
    singular = np.pad(np.linalg.norm(span.coordinates, axis=0), (0, count))
    quartile, median = singular[count // 4], singular[count // 2]
    level = np.linalg.norm(np.minimum(singular, quartile)) / total
    return float(max(rounding, level if quartile < FLAT * median and level < MOST_NOISE else 0))


def limit_of(plan: Plan, error: float, training_error: float, noise: float) -> tuple[str, float]:
    """What keeps a model with these errors from the goal, and the figure that shows it."""
    if error < NEAR * noise:
        return "noise", noise
    beyond_all_modes = plan.pod_errors[-1]
    if error < NEAR * beyond_all_modes or NEAR * training_error < error:
        return "snapshots", training_error
    return "budget", plan.bound(plan.max_vertices)


def _nearest(sizes: list[Size], latent_dim: float) -> Size:
    return min(sizes, key=lambda size: abs(math.log(size.latent_dim / latent_dim)))
