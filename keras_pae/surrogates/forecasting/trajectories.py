"""A training set as a forecaster needs it: coordinates on even steps, with the folds that validate it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from keras_pae.data import Snapshots
from keras_pae.data.holdout import Folds
from keras_pae.errors import InputError
from keras_pae.surrogates.forecasting.coordinates import Coordinates
from keras_pae.surrogates.forecasting.layout import Layout, flat
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.sampling import thin
from keras_pae.surrogates.timeline import Timeline

LEAST_STEPS = 10  # two for each fold
SMALL_MOVE = 0.1  # of their spread: steps are joined while the state and the inputs move less in them
QUICK = 0.98  # the quantile of the moves that must be small
ENOUGH_STEPS = 200  # steps are not joined if fewer would be left
MAX_EXAMPLES = 6000  # twenty for each coefficient of a regression; more only cost time
ENOUGH_EXACT, LEAST_EXACT = 0.4, 50  # the share and the number of examples that can do without the others
STARTS = 4  # validation forecasts in each fold
MAX_LEAD = 1000  # their greatest length in steps


@dataclass(frozen=True)
class Trajectories:
    """N evenly spaced states, one unbroken stretch after another.

    Attributes:
        step: The time between them.
        values: (N, width) their coordinates x.
        outside: (N,) the distances of the snapshots from the states with those coordinates.
        norms: (N,) what their relative errors divide by, in the same unit.
        parameters: (N, p), where p may be 0.
        inputs: (N, m), where m may be 0.
        stretch: (N,) the number of each state's stretch.
        run: (N,) that of its run.
        source: (N,) the snapshot that is nearest in time, which gives `outside` and `norms`.
        measured: (N,) False where a state is interpolated.
    """

    step: float
    values: np.ndarray
    outside: np.ndarray
    norms: np.ndarray
    parameters: np.ndarray
    inputs: np.ndarray
    stretch: np.ndarray
    run: np.ndarray
    source: np.ndarray
    measured: np.ndarray

    @classmethod
    def of(
        cls, train: Snapshots, timeline: Timeline, reduced: Reduced, coordinates: Coordinates
    ) -> "Trajectories":
        """At the data's own step or, if that is needlessly short, at a multiple of it."""
        chosen = cls._at(timeline.step, train, timeline, reduced, coordinates)
        count = len(chosen.windows(2))
        if count < LEAST_STEPS:
            raise InputError(f"a forecast needs at least {LEAST_STEPS} time steps to learn from, not {count}")
        while True:
            coarser = cls._at(2 * chosen.step, train, timeline, reduced, coordinates)
            if len(coarser.windows(2)) < ENOUGH_STEPS or not coarser._moves_little():
                return chosen
            chosen = coarser

    @classmethod
    def _at(
        cls, step: float, train: Snapshots, timeline: Timeline, reduced: Reduced, coordinates: Coordinates
    ) -> "Trajectories":
        stretch, (source, measured) = timeline.stretch_of(step), timeline.nearest(step)
        return cls(
            step,
            timeline.resample(coordinates.values, step, smooth=True),
            coordinates.outside[source],
            reduced.norms[source] / coordinates.unit,
            columns_of(train, "parameters")[source],
            timeline.resample(columns_of(train, "inputs"), step, smooth=False),
            stretch,
            np.array(timeline.runs)[stretch],
            source,
            measured,
        )

    @cached_property
    def folds(self) -> Folds:
        return Folds.of(len(self.run), runs=self.run, parameters=self.parameters)

    def layout(self, delays: int) -> Layout:
        return Layout(self.values.shape[1], self.inputs.shape[1], self.parameters.shape[1], delays)

    def windows(self, length: int) -> np.ndarray:
        """(count, length): the rows of successive states, for a bounded number of starts.

        Those with an interpolated state are less exact, and are left out if enough others remain.
        """
        count = max(len(self.stretch) - length + 1, 0)
        starts = np.flatnonzero(self.stretch[:count] == self.stretch[length - 1 :])
        rows = starts[thin(len(starts), MAX_EXAMPLES), None] + np.arange(length)
        exact = rows[self.measured[rows].all(axis=1)]
        return exact if len(exact) >= max(ENOUGH_EXACT * len(rows), LEAST_EXACT) else rows

    def steps(self, delays: int) -> tuple[np.ndarray, np.ndarray]:
        """Examples of a step: their rows as `Layout` describes them, and the index of the state reached."""
        windows = self.windows(delays + 2)
        parts = flat(self.values[windows[:, :-1]]), flat(self.inputs[windows]), self.parameters[windows[:, 0]]
        return np.hstack(parts), windows[:, -1]

    def can_validate(self, delays: int) -> bool:
        """Whether a forecast outlasts its start, and any fold left out leaves steps to learn from."""
        if self.forecasts()[1].max(initial=0) <= delays + 1:
            return False
        folds = self.folds.numbers[self.windows(delays + 2)]
        return min(len(np.unique(folds[:, 0])), len(np.unique(folds[:, -1]))) > 1

    def forecasts(self) -> tuple[np.ndarray, np.ndarray]:
        """The first row and the number of states of each validation forecast. None leaves its fold."""
        folds = self.folds.numbers
        validating = self.folds.inner if self.folds.by_runs else np.ones(len(folds), bool)
        edges = np.flatnonzero(np.diff(folds) | np.diff(self.stretch)) + 1
        firsts, ends = np.append(0, edges), np.append(edges, len(folds))
        starts, lengths = [], []
        for fold in np.unique(folds[validating]):
            own = np.flatnonzero((folds[firsts] == fold) & validating[firsts])
            sizes = (ends - firsts)[own]
            own = own[sizes >= max(sizes.max() / 2, 2)]
            for piece in own[thin(len(own), STARTS)]:
                last = max((firsts[piece] + ends[piece] - 1) // 2, ends[piece] - MAX_LEAD)
                places = np.linspace(firsts[piece], last, max(STARTS // len(own), 1), endpoint=False)
                for start in np.unique(places.astype(int)):
                    starts.append(start)
                    lengths.append(min(ends[piece] - start, MAX_LEAD + 1))
        return np.array(starts), np.array(lengths)

    def spread(self) -> float:
        """The root mean square distance of a state from the mean of its run."""
        run = np.unique(self.run, return_inverse=True)[1]
        means = np.column_stack([np.bincount(run, column) / np.bincount(run) for column in self.values.T])
        return float(np.sqrt(np.sum((self.values - means[run]) ** 2) / len(run)))

    def _moves_little(self) -> bool:
        before, after = self.windows(2).T
        for values in (self.values, *self.inputs.T[:, :, None]):
            moves = np.linalg.norm(values[after] - values[before], axis=1)
            if np.quantile(moves, QUICK) > SMALL_MOVE * np.linalg.norm(values.std(axis=0)):
                return False
        return True


def columns_of(data: Snapshots, name: str) -> np.ndarray:
    """The "parameters" or the "inputs" of the snapshots, with no columns if they have none."""
    values = getattr(data, name)
    return np.empty((len(data), 0)) if values is None else np.asarray(values, float)
