"""Choosing a state-space model by whole forecasts, through folds that its vertex matrices have not seen."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import spatial

from keras_pae.analysis import measures
from keras_pae.errors import InputError
from keras_pae.surrogates.forecasting.coordinates import Coordinates
from keras_pae.surrogates.forecasting.regression import VertexRegression, error_floor
from keras_pae.surrogates.forecasting.state_space import StateSpace
from keras_pae.surrogates.forecasting.trajectories import MAX_EXAMPLES, Trajectories
from keras_pae.surrogates.sampling import thin

RIDGES = (1.0, 0.1, 10.0, 1000.0)  # multiples of the trained ridge, which only saw short forecasts
DELAYS = (1, 3, 8, 20)  # from a velocity to a good part of a period
DELAY_SHARE = 1 / 3  # of a validation forecast: longer delays would leave too little of it to judge
WORTH_MORE = 1.15  # a longer past, or inputs that change within a step, must gain this factor
WORTH_A_PAST = 2.0  # and asking the user for several states at all this one
CLOSE = 0.03  # of the spread of a run: forecasts that are typically closer to the truth need no past
MAX_SCORED = 300  # states whose nearest points of the polytope are found
HELD = 0.3  # a forecast holds while it is within this share of the spread of its run


@dataclass(frozen=True)
class Validated:
    """A trained model, with the coordinates (forecasts, steps, width) of its validation forecasts."""

    model: StateSpace
    validation: "Validation"
    values: np.ndarray

    @cached_property
    def error(self) -> float:
        return self.validation.error(self.values)


def fit_state_space(
    data: Trajectories, coordinates: Coordinates, delays: int | None, *, at_rest: bool
) -> Validated:
    """With the given delays or, for None, with a past only if it is needed and halves the error."""
    least = delays or 0
    if not data.can_validate(least):
        raise InputError(
            f"the unbroken stretches of time are too short to validate a forecast with {least} delays"
        )
    validation = Validation(data, coordinates, least)
    regression = VertexRegression(data, least, at_rest=at_rest)
    best, ridge = validation.train(regression)
    longest = DELAY_SHARE * np.median(validation.lengths)
    counts = [count for count in DELAYS if count <= longest and data.can_validate(count)]
    if delays is not None or not counts or best.error <= WORTH_A_PAST * validation.least_error():
        return best
    if np.median(validation.misses(best.values)[validation.judged]) <= CLOSE * data.spread():
        return best

    later = Validation(data, coordinates, counts[-1])
    alone = later.error(later.forecasts(regression, ridge))
    with_past = _best_past(later, [VertexRegression(data, count, at_rest=at_rest) for count in counts], alone)
    if WORTH_A_PAST * with_past.error < alone:
        return with_past
    regression.assign(regression.reached >= 0, ridge)
    return best


def _best_past(validation: "Validation", options: list[VertexRegression], alone: float) -> Validated:
    """Of ever longer pasts, the last that gains. `alone` is the error without one.

    Training is slow. So the search starts from the second, or from a later one that is far better untrained,
    as it is after a dead time. The first is only tried in place of a second that is worth it.
    """
    first, *longer = options
    if not longer:
        return validation.train(first)[0]
    start = np.argmin([one.quick_score() + place * np.log(WORTH_A_PAST) for place, one in enumerate(longer)])
    best, before = validation.train(longer[start])[0], alone
    for option in longer[start + 1 :]:
        if WORTH_MORE * best.error > before or best.error < WORTH_MORE * validation.least_error():
            break
        before, candidate = best.error, validation.train(option)[0]
        best = candidate if WORTH_MORE * candidate.error < before else best
    if best.model is longer[0].model and WORTH_A_PAST * best.error < alone:
        shortest = validation.train(first)[0]
        if shortest.error < min(WORTH_MORE * best.error, alone / WORTH_A_PAST):
            return shortest
    return best


class Validation:
    """The same forecasts for every model of up to `most` delays: each starts that many steps into its fold.

    Attributes:
        rows: (forecasts, steps) the states that each passes, from its start on. A short one repeats its last.
        judged: (forecasts, steps) True where it counts: after its start, and up to its end.
        scored: The indices of a sample of those.
    """

    def __init__(self, data: Trajectories, coordinates: Coordinates, most: int) -> None:
        self.data, self.coordinates = data, coordinates
        starts, lengths = data.forecasts()
        long = lengths > most + 1
        starts, self.lengths = starts[long] + most, lengths[long] - most
        leads = np.arange(self.lengths.max())
        self.rows = starts[:, None] + np.minimum(leads, self.lengths[:, None] - 1)
        self.judged = (leads > 0) & (leads < self.lengths[:, None])
        places = np.flatnonzero(self.judged)
        self.scored = np.unravel_index(places[thin(len(places), MAX_SCORED)], self.rows.shape)

    def train(self, regression: VertexRegression) -> tuple[Validated, float]:
        """Train it, and choose its ridge and whether its inputs are held. Then solve on all examples."""
        regression.train()
        options = {ridge: self.forecasts(regression, ridge) for ridge in RIDGES}
        ridge = min(options, key=lambda ridge: self._score(options[ridge]))
        values = options[ridge]
        if self.data.inputs.size:
            regression.ramps = False
            held = self.forecasts(regression, ridge)
            regression.ramps = bool(self._score(values) < self._score(held) - np.log(WORTH_MORE))
            values = values if regression.ramps else held
        regression.assign(regression.reached >= 0, ridge)
        return Validated(regression.model, self, values), ridge

    def forecasts(self, regression: VertexRegression, ridge: float) -> np.ndarray:
        """The coordinates (forecasts, steps, width), each by the vertex matrices of the other folds."""
        data, layout, folds = self.data, regression.model.layout, self.data.folds.numbers
        rows = np.hstack([self.rows[:, :1] + np.arange(-layout.delays, 0), self.rows])
        values = np.empty((*rows.shape, layout.width))
        for fold in np.unique(folds[rows[:, 0]]):
            regression.assign(folds[regression.reached] != fold, ridge)
            own = folds[rows[:, 0]] == fold
            given = data.values[rows[own, : layout.frames]], data.parameters[rows[own, 0]]
            values[own] = layout.roll_out(regression.model.equations().step, *given, data.inputs[rows[own]])
        return values[:, layout.delays :]

    def misses(self, values: np.ndarray) -> np.ndarray:
        """(forecasts, steps) the distances of forecast coordinates from the true ones."""
        return np.linalg.norm(values - self.data.values[self.rows], axis=-1)

    def error(self, values: np.ndarray) -> float:
        """The mean relative error of the states that a user would get."""
        data, rows, values = self.data, self.rows[self.scored], values[self.scored]
        _, misses = self.coordinates.nearest(values)
        misses[:, : values.shape[1]] += values - data.values[rows]
        errors = np.hypot(np.linalg.norm(misses, axis=1), data.outside[rows])
        return measures.mean_error(measures.relative(errors, data.norms[rows]))

    def least_error(self) -> float:
        """That of a perfect forecast, which is the polytope's own."""
        return self.error(self.data.values[self.rows])

    def horizon(self, values: np.ndarray) -> tuple[int, int]:
        """The steps that half of the forecasts held for, and that half of them had."""
        limit = HELD * self.data.spread() + error_floor(self.data).max()
        lost = self.judged & (self.misses(values) > limit)
        counted = self._after_transient(limit)
        held = np.median(np.where(lost.any(axis=1), lost.argmax(axis=1) - 1, np.inf)[counted])
        tested = int(np.median(self.lengths[counted])) - 1
        return int(min(held, tested)), tested

    def _score(self, values: np.ndarray) -> float:
        """As the training loss, over whole forecasts."""
        squares = self.misses(values) ** 2 + error_floor(self.data)[self.rows] ** 2
        return float(np.mean(np.log(np.mean(squares, axis=1, where=self.judged))) / 2)

    def _after_transient(self, limit: float) -> slice:
        """The forecasts after a transient that settles into a recurring motion, or else all.

        A block of a transient is like no other, so leaving it out tests extrapolation and not the horizon.
        """
        known = thin(len(self.data.run), MAX_EXAMPLES)
        recurs = (
            np.median(distances_to_others(self.data, self.data.folds.numbers, self.rows, known), axis=1)
            <= limit
        )
        first = int(recurs.argmax())
        return slice(first if recurs[first:].all() and not self.data.folds.by_runs else 0, None)


def distances_to_others(
    data: Trajectories, groups: np.ndarray, rows: np.ndarray, known: np.ndarray
) -> np.ndarray:
    """For each of the states `rows`, the distance to the nearest of the states `known` in another group."""
    distances = np.empty(rows.shape)
    for group in np.unique(groups[rows]):
        own, others = groups[rows] == group, known[groups[known] != group]
        distances[own] = spatial.KDTree(data.values[others]).query(data.values[rows[own]])[0]
    return distances
