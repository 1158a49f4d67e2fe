"""Judging a recurrence by whole forecasts, through parts of the training set that it has not seen."""

from dataclasses import dataclass

import numpy as np

from keras_pae.surrogates.kernel import KernelMap, Scaling
from keras_pae.surrogates.motion import Layout, roll_out
from keras_pae.surrogates.regression import Regression, fits_float32, thin
from keras_pae.surrogates.search import Columns, Powers, Trial, descend
from keras_pae.surrogates.starter import Starter
from keras_pae.surrogates.trajectories import Trajectories, flat

MAX_SCORED = 300  # states on which a candidate is scored
HELD = 0.3  # a forecast holds while it is within this share of the spread of its run


@dataclass(frozen=True)
class Option:
    """Delays, what fills them at the start (None is the true past), and the best regression for them."""

    delays: int
    starter: Starter | None
    trial: Trial


class Validation:
    """The same forecasts for every option of up to `most` delays. With `past`, each has so long a past.

    Attributes:
        rows: (forecasts, steps) the rows that each passes, from its start on. A short one repeats its last.
        judged: (forecasts, steps) True where it counts: after its start, and up to its end.
        scored: Indices of a sample of those, whose snapshots are `truth`.
    """

    def __init__(self, data: Trajectories, most: int, *, past: bool) -> None:
        self.data, self.past = data, past
        starts, lengths = data.forecasts()
        long = lengths > most + 1
        shift = most if past else 0
        starts, self.lengths = starts[long] + shift, lengths[long] - shift
        leads = np.arange(max(self.lengths.max(), most + 1))
        self.rows = starts[:, None] + np.minimum(leads, self.lengths[:, None] - 1)
        self.judged = (leads > 0) & (leads < self.lengths[:, None])
        places = np.flatnonzero(self.judged)
        self.scored = np.unravel_index(places[thin(len(places), MAX_SCORED)], self.rows.shape)
        self.truth = data.reduced[self.rows[self.scored]]

    def perfect_score(self) -> float:
        return float(self.truth.scores(self.truth.latent))

    def search(self, delays: int, starter: Starter | None, near: Powers | None) -> Option:
        """The best regression with these delays, in a search from the kernel lengths `near`."""
        rows, first = self._beginning(delays, starter)

        def scores_of(powers: Powers) -> np.ndarray:
            latent, usable = self._forecasts(powers, rows, first)
            scores = np.full(len(usable), np.inf)
            scores[usable] = self.truth.scores(latent[:, *self.scored][usable])
            return scores

        return Option(delays, starter, descend(scores_of, self._examples(delays)[2].usual_powers, near))

    def score(self, option: Option) -> float:
        return float(self.truth.scores(self._latent(option)[self.scored]))

    def outcome(self, option: Option) -> tuple[float, int, int]:
        """The mean relative error, the steps that half of the forecasts held for, and that half had."""
        latent = self._latent(option)
        limit = HELD * self.data.spread() + self.truth.resolution
        lost = self.judged & (self.data.reduced[self.rows].departures(latent) > limit)
        held = np.median(np.where(lost.any(axis=1), lost.argmax(axis=1) - 1, np.inf))
        error = self.data.reduced[self.rows[self.judged]].mean_error(latent[self.judged])
        tested = int(np.median(self.lengths)) - 1
        return error, int(min(held, tested)), tested

    def fitted(self, option: Option) -> KernelMap:
        """The option's step, fitted to everything."""
        return self._regression(option.delays, option.trial.powers).fitted(option.trial.candidate)

    def _beginning(self, delays: int, starter: Starter | None) -> tuple[np.ndarray, np.ndarray]:
        """The rows that the recurrence passes, and ρ (forecasts, delays + 1, r) at the first of them."""
        if starter is not None:
            return self.rows, starter.held_out(self.rows[:, : delays + 1])
        rows = np.hstack([self.rows[:, :1] + np.arange(-delays, 0), self.rows])
        return rows, self.data.reduced.latent[rows[:, : delays + 1]]

    def _latent(self, option: Option) -> np.ndarray:
        beginning = self._beginning(option.delays, option.starter)
        latent, _ = self._forecasts(option.trial.powers, *beginning, only=option.trial.candidate)
        return latent[option.trial.candidate]

    def _layout(self, delays: int) -> Layout:
        data = self.data
        return Layout(data.reduced.latent.shape[1], data.parameters.shape[1], data.inputs.shape[1], delays)

    def _examples(self, delays: int) -> tuple[np.ndarray, np.ndarray, Columns]:
        """The rows of steps, the row of the state that each leads to, and their columns."""
        data, windows = self.data, self.data.windows(delays + 2)
        memory, following = windows[:, :-1], windows[:, -1]
        latent, parameters = flat(data.reduced.latent[memory]), data.parameters[following]
        inputs = flat(data.inputs[windows])
        columns = Columns.of_forced_state(latent, inputs, parameters)
        return np.hstack([latent, inputs, parameters]), following, columns

    def _regression(self, delays: int, powers: Powers) -> Regression:
        rows, following, columns = self._examples(delays)
        targets = self.data.reduced.latent[following]
        return Regression(rows, targets, columns.scaling(powers), self._layout(delays).newest)

    def _forecasts(
        self, powers: Powers, rows: np.ndarray, first: np.ndarray, only: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """ρ (candidates, forecasts, steps, r), and the candidates that it was computed for.

        Those are the usable ones, or `only` one.
        """
        data, delays = self.data, first.shape[1] - 1
        layout, regression = self._layout(delays), self._regression(delays, powers)
        example_folds, own_folds = data.folds[self._examples(delays)[1]], data.folds[rows[:, 0]]
        maps = {fold: regression.candidates(example_folds == fold) for fold in np.unique(own_folds)}
        usable = fits_float32(list(maps.values()))
        if only is not None:
            usable = np.arange(len(usable)) == only
        latent = np.zeros((len(usable), *rows.shape, layout.latent_dim), np.float32)
        for fold, candidates in maps.items():
            own = np.flatnonzero(own_folds == fold)
            forcing = data.parameters[rows[own, 0]], data.inputs[rows[own]]
            latent[np.ix_(usable, own)] = roll_out(
                _in_float32(candidates, usable), layout, first[own], *forcing
            )
        return latent[:, :, -self.rows.shape[1] :], usable


def _in_float32(candidates: KernelMap, chosen: np.ndarray) -> KernelMap:
    """Some of the candidates, as an export would compute them, which is also twice as quick."""
    scaling = Scaling(*(part.astype(np.float32) for part in candidates.scaling))
    own = (part[chosen].astype(np.float32) for part in candidates[2:])
    return KernelMap(scaling, candidates.centres.astype(np.float32), *own)
