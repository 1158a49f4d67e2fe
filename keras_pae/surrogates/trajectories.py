"""A training set as a forecaster needs it: on even steps, with the forecasts that will validate it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial

from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.surrogates.kernel import onto_simplex
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.regression import MAX_EXAMPLES, thin
from keras_pae.surrogates.timeline import Timeline

FOLDS = 5
LEAST_RUNS = 4  # with fewer, leaving one out leaves too little to interpolate between
LARGEST_RUN = 0.5  # and so does leaving out a run with more than this share of the states
LEAST_STEPS = 10  # two for each fold
SMALL_MOVE = 0.1  # of their spread: steps are joined while ρ and the inputs move less than this in them
QUICK = 0.98  # the quantile of the moves that must be small
ENOUGH_STEPS = 200  # steps are not joined if fewer would be left
ENOUGH_EXACT, LEAST_EXACT = 0.4, 50  # the share and the number of examples that can do without the others
STARTS = 4  # validation forecasts in each fold
MAX_LEAD = 200  # their length in steps


@dataclass(frozen=True)
class Trajectories:
    """N evenly spaced states, one unbroken stretch after another.

    Attributes:
        step: The time between them.
        parameters: (N, p), where p may be 0.
        inputs: (N, m), where m may be 0.
        stretch: (N,) the number of each state's stretch.
        run: (N,) that of its run.
        measured: (N,) False where a state is interpolated.
    """

    step: float
    reduced: Reduced
    parameters: np.ndarray
    inputs: np.ndarray
    stretch: np.ndarray
    run: np.ndarray
    measured: np.ndarray

    @classmethod
    def of(cls, train: Snapshots, timeline: Timeline, reduced: Reduced) -> "Trajectories":
        """At the data's own step or, if that is needlessly short, at a multiple of it."""
        chosen = cls._at(timeline.step, train, timeline, reduced)
        count = len(chosen.windows(2))
        if count < LEAST_STEPS:
            raise InputError(f"a forecast needs at least {LEAST_STEPS} time steps to learn from, not {count}")
        while True:
            coarser = cls._at(2 * chosen.step, train, timeline, reduced)
            if len(coarser.windows(2)) < ENOUGH_STEPS or not coarser._moves_little():
                return chosen
            chosen = coarser

    @property
    def has_runs_to_spare(self) -> bool:
        """Whether each run can be left out, with enough others to interpolate between."""
        sizes = np.unique(self.run, return_counts=True)[1]
        return len(sizes) >= LEAST_RUNS and sizes.max() <= LARGEST_RUN * sizes.sum()

    @property
    def folds(self) -> np.ndarray:
        """(N,): whole runs if there are enough of them, and else blocks of time."""
        if not self.has_runs_to_spare:
            return np.arange(len(self.run)) * FOLDS // len(self.run)
        runs, first, number = np.unique(self.run, return_index=True, return_inverse=True)
        order = np.lexsort([runs, *self.parameters[first].T])  # neighbouring parameters go to other folds
        return np.argsort(order)[number] % FOLDS

    @property
    def validating(self) -> np.ndarray:
        """(N,): False for a whole run at the end of a parameter's range, if there are others.

        Leaving such a run out would test extrapolation, and choose the wrong kernel for the runs between.
        """
        if not self.has_runs_to_spare:
            return np.ones(len(self.run), bool)
        low, high = self.parameters.min(axis=0), self.parameters.max(axis=0)
        extremes = np.sum((self.parameters == low) ^ (self.parameters == high), axis=1)
        of_runs = extremes[np.unique(self.run, return_index=True)[1]]
        return extremes <= np.sort(of_runs)[1]  # at least two runs stay

    def windows(self, length: int) -> np.ndarray:
        """(count, length): the rows of successive states, for a bounded number of starts.

        Those with an interpolated state are less exact, and are left out if enough others remain.
        """
        count = max(len(self.stretch) - length + 1, 0)
        starts = np.flatnonzero(self.stretch[:count] == self.stretch[length - 1 :])
        rows = starts[thin(len(starts), MAX_EXAMPLES), None] + np.arange(length)
        exact = rows[self.measured[rows].all(axis=1)]
        return exact if len(exact) >= max(ENOUGH_EXACT * len(rows), LEAST_EXACT) else rows

    def can_validate(self, delays: int) -> bool:
        """Whether a forecast outlasts its start, and any fold left out leaves steps to learn from."""
        folds = self.folds[self.windows(delays + 2)]
        spread = min(len(np.unique(folds[:, 0])), len(np.unique(folds[:, -1])))
        return spread > 1 and self.forecasts()[1].max(initial=0) > delays + 1

    def forecasts(self) -> tuple[np.ndarray, np.ndarray]:
        """The first row and the number of states of each validation forecast. None leaves its fold."""
        folds, validating = self.folds, self.validating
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

    def gaps(self, rows: np.ndarray) -> np.ndarray:
        """For each of these rows, the distance from its state to the nearest in another fold."""
        states, folds, sample = self.reduced.coordinates, self.folds, thin(len(self.run), MAX_EXAMPLES)
        gaps = np.empty(rows.shape)
        for fold in np.unique(folds[rows]):
            own, others = folds[rows] == fold, sample[folds[sample] != fold]
            gaps[own] = spatial.KDTree(states[others]).query(states[rows[own]])[0]
        return gaps

    def spread(self) -> float:
        """The root mean square distance of a reconstruction from the mean of its run."""
        rows = thin(len(self.run), MAX_EXAMPLES)
        states, run = self.reduced.reconstructed[rows], self.run[rows]
        for number in np.unique(run):
            states[run == number] -= states[run == number].mean(axis=0)
        return float(np.sqrt(np.mean(np.sum(states**2, axis=1))))

    @classmethod
    def _at(cls, step: float, train: Snapshots, timeline: Timeline, reduced: Reduced) -> "Trajectories":
        nothing = np.empty((len(train), 0))
        parameters = nothing if train.parameters is None else np.asarray(train.parameters, float)
        inputs = nothing if train.inputs is None else np.asarray(train.inputs, float)
        latent = onto_simplex(timeline.resample(reduced.latent, step, smooth=True))
        even = replace(
            reduced,
            latent=latent,
            reconstructed=reduced.decode(latent),
            coordinates=timeline.resample(reduced.coordinates, step, smooth=True),
            outside=timeline.resample(reduced.outside[:, None], step, smooth=False)[:, 0],
        )
        stretch = timeline.stretch_of(step)
        firsts = np.array([rows[0] for rows in timeline.stretches])
        inputs = timeline.resample(inputs, step, smooth=False)
        run = np.array(timeline.runs)[stretch]
        return cls(step, even, parameters[firsts[stretch]], inputs, stretch, run, timeline.measured(step))

    def _moves_little(self) -> bool:
        before, after = self.windows(2).T
        for values in (self.reduced.latent, *self.inputs.T[:, :, None]):
            moves = np.linalg.norm(values[after] - values[before], axis=1)
            if np.quantile(moves, QUICK) > SMALL_MOVE * np.linalg.norm(values.std(axis=0)):
                return False
        return True


def flat(windows: np.ndarray) -> np.ndarray:
    """(count, steps, width) to (count, steps·width)."""
    return windows.reshape(len(windows), -1)
