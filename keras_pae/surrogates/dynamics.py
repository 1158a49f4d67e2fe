"""Fitting a forecaster. Every choice is made by forecasts through parts of the training set left out."""

from dataclasses import dataclass

import numpy as np

from keras_pae.errors import InputError
from keras_pae.surrogates.estimation import held_out_values
from keras_pae.surrogates.kernel import KernelMap, Scaling, onto_simplex
from keras_pae.surrogates.motion import Layout, roll_out
from keras_pae.surrogates.regression import Regression, fits_float32, thin
from keras_pae.surrogates.search import Columns, Powers, Trial, descend
from keras_pae.surrogates.trajectories import Trajectories

DELAYS = (1, 3, 8, 20)  # from a velocity to a good part of a period
DELAY_SHARE = 1 / 3  # of a validation forecast: longer delays would leave too little of it to judge
WORTH_DELAYS = np.log(1.1)  # more delays must lower the error by this factor
WORTH_A_PAST = np.log(2.0)  # and asking the user for several states by this one
HELD = 0.3  # a forecast holds while it is within this share of the spread of its run
MAX_STARTS_JUDGED = 300


@dataclass(frozen=True)
class Dynamics:
    """A fitted forecaster.

    Attributes:
        step: From a step's row to the next ρ.
        starter: From one state's coordinates, the inputs and the parameters to ρ at the next `delays`
            steps. None without delays, and if one state does not fix them.
        held: The steps for which half of the validation forecasts held.
        tested: The steps that half of them had.
    """

    layout: Layout
    step: KernelMap
    starter: KernelMap | None
    validation_error: float
    held: int
    tested: int


@dataclass(frozen=True)
class Option:
    """Delays, the best regression for them, and how the validation forecasts began."""

    delays: int
    trial: Trial
    first: np.ndarray
    starter: KernelMap | None = None


def fit_dynamics(data: Trajectories, delays: int | None) -> Dynamics:
    """`delays=None` takes as few as are worth it, and a start from one state wherever that will do."""
    validation = Validation(data, delays)
    best = validation.search(validation.allowed[0])
    options = [best] if best.delays == 0 else []
    for more in validation.allowed[1:]:
        if best.trial.score - WORTH_DELAYS < validation.perfect_score():
            break
        tried = validation.search(more, best.trial.powers)
        if tried.trial.score < best.trial.score - WORTH_DELAYS:
            best = tried
    if best.delays:
        options.append(validation.from_one_state(best))
        alone = min(options, key=lambda option: option.trial.score + WORTH_DELAYS * bool(option.delays))
        if alone.trial.score < best.trial.score + WORTH_A_PAST:
            best = alone
    return validation.finish(best)


class Validation:
    """The same forecasts for every option, each by a regression that has not seen its fold.

    Attributes:
        allowed: The numbers of delays to try.
        rows: (forecasts, steps) the rows that each passes. A short one repeats its last.
        judged: (forecasts, steps) True where it counts: beyond the longest start, and before its end.
    """

    def __init__(self, data: Trajectories, delays: int | None) -> None:
        self.data, self.folds = data, data.folds
        starts, lengths = data.forecasts()
        if delays is None:
            self.allowed = [0, *(count for count in DELAYS if count <= DELAY_SHARE * np.median(lengths))]
        else:
            self.allowed = [delays]
        most = self.allowed[-1]
        long = lengths > most + 1
        if len(np.unique(self.folds[starts[long]])) < 2:
            raise InputError(
                f"the unbroken stretches of time are too short to validate a forecast with {most} delays"
            )
        starts, self.lengths = starts[long], lengths[long]
        leads = np.arange(self.lengths.max())
        self.rows = starts[:, None] + np.minimum(leads, self.lengths[:, None] - 1)
        self.judged = (leads > most) & (leads < self.lengths[:, None])
        self.truth = data.reduced[self.rows[self.judged]]

    def perfect_score(self) -> float:
        return float(self.truth.scores(self.truth.latent))

    def search(self, delays: int, start: Powers | None = None) -> Option:
        """The best regression with these delays, for forecasts that are given their true first steps."""
        first = self.data.reduced.latent[self.rows[:, : delays + 1]]
        start = start or (0,) * self._examples(delays)[2].n_groups
        return Option(delays, descend(lambda powers: self._scores(delays, powers, first), start), first)

    def from_one_state(self, option: Option) -> Option:
        """The same delays, with first steps that are regressed on all that the frame holds of one state."""
        data, frames = self.data, option.delays + 1
        own = self.rows[:, :frames]
        windows = np.vstack([own, data.windows(frames)])
        starts = windows[:, 0]
        parts = (data.reduced.coordinates[starts], _flat(data.inputs[windows]), data.parameters[starts])
        rows, targets = np.hstack(parts), data.reduced.latent[windows[:, 1:]]
        columns = Columns.join(
            [Columns.alike(parts[0]), Columns.standardized(parts[1]), Columns.parameters(parts[2])]
        )
        judged = np.union1d(np.arange(len(own)), thin(len(rows), MAX_STARTS_JUDGED))
        truth = data.reduced[windows[judged, 1:].ravel()]

        def validate(powers: Powers) -> tuple[np.ndarray, np.ndarray]:
            regression = Regression(rows, _flat(targets), columns.scaling(powers))
            values, usable = held_out_values(regression, rows, self.folds[starts], judged)
            return onto_simplex(values.reshape(len(values), -1, targets.shape[-1])), usable

        def scores_of(powers: Powers) -> np.ndarray:
            latent, usable = validate(powers)
            return np.where(usable, truth.scores(latent), np.inf)

        trial = descend(scores_of, (0,) * columns.n_groups)
        starter = Regression(rows, _flat(targets), columns.scaling(trial.powers)).fitted(trial.candidate)
        following = validate(trial.powers)[0][trial.candidate].reshape(len(judged), option.delays, -1)
        first = np.concatenate([option.first[:, :1], following[: len(own)]], axis=1)
        scores = self._scores(option.delays, option.trial.powers, first)
        rolled = Trial(option.trial.powers, int(scores.argmin()), float(scores.min()))
        return Option(option.delays, rolled, first, starter)

    def finish(self, option: Option) -> Dynamics:
        """Measure how long the option's forecasts held, and fit it to everything."""
        trial = option.trial
        regression = self._regression(option.delays, trial.powers)
        latent = self._forecasts(regression, option.delays, option.first)[0][trial.candidate]
        given = 0 if option.starter is not None else option.delays
        lost = self.data.reduced[self.rows].departures(latent) > HELD * self.data.spread()
        lost &= np.arange(lost.shape[1]) < self.lengths[:, None]
        tested = int(np.median(self.lengths)) - 1
        held = np.median(np.where(lost.any(axis=1), lost.argmax(axis=1) - 1, np.inf))
        return Dynamics(
            self._layout(option.delays),
            regression.fitted(trial.candidate),
            option.starter,
            self.truth.mean_error(latent[self.judged]),
            held=max(int(min(held, tested)) - given, 0),
            tested=tested - given,
        )

    def _layout(self, delays: int) -> Layout:
        data = self.data
        return Layout(data.reduced.latent.shape[1], data.parameters.shape[1], data.inputs.shape[1], delays)

    def _examples(self, delays: int) -> tuple[np.ndarray, np.ndarray, Columns]:
        """The rows of steps, the row of the state that each leads to, and their columns."""
        data, windows = self.data, self.data.windows(delays + 2)
        memory, following = windows[:, :-1], windows[:, -1]
        latent, parameters = _flat(data.reduced.latent[memory]), data.parameters[following]
        inputs = _flat(data.inputs[windows])
        columns = Columns.join(
            [Columns.alike(latent), Columns.standardized(inputs), Columns.parameters(parameters)]
        )
        return np.hstack([latent, inputs, parameters]), following, columns

    def _regression(self, delays: int, powers: Powers) -> Regression:
        rows, following, columns = self._examples(delays)
        targets = self.data.reduced.latent[following]
        return Regression(rows, targets, columns.scaling(powers), self._layout(delays).newest)

    def _forecasts(
        self, regression: Regression, delays: int, first: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """ρ (candidates, forecasts, steps, r), and which candidates are usable. The others' ρ is void."""
        data, layout = self.data, self._layout(delays)
        example_folds, own_folds = self.folds[self._examples(delays)[1]], self.folds[self.rows[:, 0]]
        maps = {fold: regression.candidates(example_folds == fold) for fold in np.unique(own_folds)}
        usable = fits_float32(list(maps.values()))
        latent = np.zeros((len(usable), *self.rows.shape, layout.latent_dim), np.float32)
        for fold, candidates in maps.items():
            own = np.flatnonzero(own_folds == fold)
            rows = self.rows[own]
            latent[np.ix_(usable, own)] = roll_out(
                _in_float32(candidates, usable),
                layout,
                first[own],
                data.parameters[rows[:, 0]],
                data.inputs[rows],
            )
        return latent, usable

    def _scores(self, delays: int, powers: Powers, first: np.ndarray) -> np.ndarray:
        latent, usable = self._forecasts(self._regression(delays, powers), delays, first)
        scores = np.full(len(usable), np.inf)
        scores[usable] = self.truth.scores(latent[usable][:, self.judged])
        return scores


def _flat(windows: np.ndarray) -> np.ndarray:
    return windows.reshape(len(windows), -1)


def _in_float32(candidates: KernelMap, chosen: np.ndarray) -> KernelMap:
    """Some of the candidates, as an export would compute them, which is also twice as quick."""
    scaling = Scaling(*(part.astype(np.float32) for part in candidates.scaling))
    own = (part[chosen].astype(np.float32) for part in candidates[2:])
    return KernelMap(scaling, candidates.centres.astype(np.float32), *own)
