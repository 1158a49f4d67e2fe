"""Judging a recurrence by whole forecasts, through parts of the training set that it has not seen."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial

from keras_pae.surrogates.kernel import KernelMap, Scaling
from keras_pae.surrogates.motion import Layout, roll_out
from keras_pae.surrogates.regression import Regression, fits_float32, thin
from keras_pae.surrogates.search import FORECAST_SHIFTS, Columns, Powers, Trial, descend
from keras_pae.surrogates.tracks import LatentTrack, LinearTrack, Track
from keras_pae.surrogates.trajectories import Trajectories, flat

MAX_SCORED = 300  # states on which a candidate is scored
HELD = 0.3  # a forecast holds while it is within this share of the spread of its run
LONG_RUN, LONG_RUN_END = 1500, 100  # the steps of a forecast that tests for drift, and those that are judged
NUDGE = 0.1  # that forecast starts this share of the way from the last state to the mean
ALLOWED_GAPS = 2  # so many times the distance of left-out states from the others is no drift
STRAYING = 0.3  # what a long run that strays as far as the data is wide adds to the score


@dataclass(frozen=True)
class Option:
    """What a recurrence advances, its delays, and the best regression for them."""

    track: Track
    delays: int
    trial: Trial


class Validation:
    """The same forecasts for every option of up to `most` delays. Each has so long a past.

    Attributes:
        rows: (forecasts, steps) the rows that each passes, from its start on. A short one repeats its last.
        judged: (forecasts, steps) True where it counts: after its start, and up to its end.
        scored: Indices of a sample of those, whose snapshots are `truth`.
        gaps: (forecasts,) how far each usually is from the states that its regression has seen.
    """

    def __init__(self, data: Trajectories, most: int) -> None:
        self.data, self.folds = data, data.folds
        starts, lengths = data.forecasts()
        long = lengths > most + 1
        starts, self.lengths = starts[long] + most, lengths[long] - most
        leads = np.arange(self.lengths.max())
        self.rows = starts[:, None] + np.minimum(leads, self.lengths[:, None] - 1)
        self.judged = (leads > 0) & (leads < self.lengths[:, None])
        places = np.flatnonzero(self.judged)
        self.scored = np.unravel_index(places[thin(len(places), MAX_SCORED)], self.rows.shape)
        self.truth = data.reduced[self.rows[self.scored]]
        self.gaps = np.median(data.gaps(self.rows), axis=1)

    def perfect_score(self) -> float:
        return float(self.truth.scores(np.zeros(len(self.truth))))

    def search(self, track: Track, delays: int, near: Powers | None = None) -> Option:
        """The best regression with these delays, in a search from the kernel lengths `near`."""

        def scores_of(powers: Powers) -> np.ndarray:
            regression = self._regression(track, delays, powers)
            values, usable = self._forecasts(track, delays, regression)
            scores = np.full(len(usable), np.inf)
            scores[usable] = self.truth.scores(track.departures(values[:, *self.scored], rows))
            close = scores <= scores.min() + STRAYING
            scores[close] += STRAYING * self._straying(track, delays, regression, close, seen)
            return scores

        rows, usual = self.rows[self.scored], self._examples(track, delays)[2].usual_powers
        seen = spatial.KDTree(track.points(track.values))
        return self.rescored(Option(track, delays, descend(scores_of, usual, near, FORECAST_SHIFTS)))

    def rescored(self, option: Option) -> Option:
        """The option with the score of the states that a user would get, which compares across tracks."""
        latent = option.track.latent(self._values(option)[self.scored])
        score = float(self.truth.scores(self.truth.departures(latent)))
        return replace(option, trial=replace(option.trial, score=score))

    def outcome(self, option: Option) -> tuple[float, int, int]:
        """The mean relative error, the steps that half of the forecasts held for, and that half had."""
        values = self._values(option)
        limit = HELD * self.data.spread() + self.truth.resolution
        lost = self.judged & (option.track.departures(values, self.rows) > limit)
        counted = self._after_transient(limit)
        held = np.median(np.where(lost.any(axis=1), lost.argmax(axis=1) - 1, np.inf)[counted])
        error = self.truth.mean_error(option.track.latent(values[self.scored]))
        tested = int(np.median(self.lengths[counted])) - 1
        return error, int(min(held, tested)), tested

    def fitted(self, option: Option) -> KernelMap:
        """The option's step, fitted to everything."""
        regression = self._regression(option.track, option.delays, option.trial.powers)
        return regression.fitted(option.trial.candidate)

    def _values(self, option: Option) -> np.ndarray:
        """(forecasts, steps, width)."""
        regression = self._regression(option.track, option.delays, option.trial.powers)
        (values,), _ = self._forecasts(option.track, option.delays, regression, only=option.trial.candidate)
        return values

    def _after_transient(self, limit: float) -> slice:
        """The forecasts after a transient that settles into a recurring motion, or else all.

        A block of a transient is like no other, so leaving it out tests extrapolation and not the horizon.
        """
        recurs = self.gaps <= limit
        first = int(recurs.argmax())
        settles = recurs[first:].all() and not self.data.has_runs_to_spare
        return slice(first if settles else 0, None)

    def _straying(
        self, track: Track, delays: int, regression: Regression, chosen: np.ndarray, seen: spatial.KDTree
    ) -> np.ndarray:
        """For each chosen candidate, from 0 to 1, how far from the training states `seen` a long run ends.

        A slow drift off a cycle does not show within the length of a validation forecast. From a start on
        the cycle it can take many thousands of steps, so the run starts a little off it. True states that
        were left out keep a distance too, above all in chaos, so only what exceeds theirs counts.
        """
        data, last = self.data, self.data.windows(delays + 1)[-1]
        step = _in_float32(regression.candidates(np.zeros(len(regression.targets), bool)), chosen)
        replayed = np.resize(np.flatnonzero(data.stretch == data.stretch[last[0]]), LONG_RUN)
        start = (1 - NUDGE) * track.values[last] + NUDGE * track.values.mean(axis=0)
        given = start[None], data.parameters[last[:1]], data.inputs[None, replayed]
        ends = roll_out(step, self._layout(track, delays), *given)[:, 0, -LONG_RUN_END:]
        distances = seen.query(track.points(ends))[0].mean(axis=1)
        excess = distances - ALLOWED_GAPS * self.gaps.min()
        return np.clip(excess / (np.linalg.norm(seen.data.std(axis=0)) + self.truth.resolution), 0, 1)

    def _layout(self, track: Track, delays: int) -> Layout:
        widths = self.data.parameters.shape[1], self.data.inputs.shape[1]
        return Layout(track.values.shape[1], isinstance(track, LatentTrack), *widths, delays)

    def _examples(self, track: Track, delays: int) -> tuple[np.ndarray, np.ndarray, Columns]:
        """The rows of steps, the row of the state that each leads to, and their columns."""
        data, windows = self.data, self.data.windows(delays + 2)
        memory, following = windows[:, :-1], windows[:, -1]
        parts = flat(track.values[memory]), flat(data.inputs[windows]), data.parameters[following]
        columns = Columns.of_forced_state(*parts, quadratic=isinstance(track, LinearTrack))
        return np.hstack(parts), following, columns

    def _regression(self, track: Track, delays: int, powers: Powers) -> Regression:
        rows, following, columns = self._examples(track, delays)
        present = self._layout(track, delays).newest
        return Regression(rows, track.values[following], columns.scaling(powers), present)

    def _forecasts(
        self, track: Track, delays: int, regression: Regression, only: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The track's values (chosen, forecasts, steps, width), and the mask of the chosen candidates.

        Those are the usable ones, or `only` one.
        """
        data, layout = self.data, self._layout(track, delays)
        rows = np.hstack([self.rows[:, :1] + np.arange(-delays, 0), self.rows])
        example_folds, own_folds = self.folds[self._examples(track, delays)[1]], self.folds[rows[:, 0]]
        maps = {fold: regression.candidates(example_folds == fold) for fold in np.unique(own_folds)}
        chosen = fits_float32(list(maps.values()))
        if only is not None:
            chosen = np.arange(len(chosen)) == only
        values = np.empty((chosen.sum(), *rows.shape, layout.width), np.float32)
        for fold, candidates in maps.items():
            own = rows[own_folds == fold]
            given = track.values[own[:, : layout.frames]], data.parameters[own[:, 0]], data.inputs[own]
            values[:, own_folds == fold] = roll_out(_in_float32(candidates, chosen), layout, *given)
        return values[:, :, delays:], chosen


def _in_float32(candidates: KernelMap, chosen: np.ndarray) -> KernelMap:
    """Some of the candidates, as an export would compute them, which is also twice as quick."""
    scaling = Scaling(*(part.astype(np.float32) for part in candidates.scaling))
    own = (part[chosen].astype(np.float32) for part in candidates[2:])
    return KernelMap(scaling, candidates.centres.astype(np.float32), *own)
