"""Fitting an estimator: from readings or parameters to ρ, with every choice made by cross-validation."""

from dataclasses import dataclass

import numpy as np

from keras_pae.surrogates.kernel import KernelMap
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.regression import MAX_EXAMPLES, Regression, fits_float32, thin
from keras_pae.surrogates.search import SHORTEST, Columns, Powers, Trial, descend

FOLDS = 5
SWEEP_FOLDS = 10  # a sweep is sparse, so each fold takes less of it away
MAX_JUDGED = 600  # examples on which a candidate is scored
NOISY_EXAMPLES = 2500  # examples are repeated with fresh noise until there are about this many
MOST_REPEATS = 20
PIN_COST = np.log(1.1)  # an exact row may raise the error on the examples by this factor


@dataclass(frozen=True)
class Examples:
    """Rows (N, width), what the model makes of the states that they stand for, and their folds (N,)."""

    rows: np.ndarray
    reduced: Reduced
    folds: np.ndarray
    columns: Columns

    @classmethod
    def of_readings(cls, windows: np.ndarray, reduced: Reduced, noise: np.ndarray) -> "Examples":
        """Folds are blocks, since neighbours in time would give each other away.

        `noise` is the standard deviation in each column. The regression is fitted to noisy copies.
        """
        repeats = int(np.clip(NOISY_EXAMPLES // len(windows), 1, MOST_REPEATS)) if noise.any() else 1
        order = np.repeat(np.arange(len(windows)), repeats)
        rows = windows[order] + noise * np.random.default_rng(0).standard_normal((len(order), len(noise)))
        return cls(rows, reduced[order], order * FOLDS // len(windows), Columns.of_signals(windows))

    @classmethod
    def of_parameters(cls, parameters: np.ndarray, reduced: Reduced) -> "Examples":
        """Folds interleave the distinct settings, so that validation interpolates, as a user will."""
        order = thin(len(parameters), MAX_EXAMPLES)
        setting = np.unique(parameters[order], axis=0, return_inverse=True)[1].ravel()
        return cls(
            parameters[order], reduced[order], setting % SWEEP_FOLDS, Columns.of_parameters(parameters)
        )

    def search(self) -> Trial:
        return descend(self._scores, self.columns.usual_powers)

    def fitted(self, trial: Trial, exact: tuple[np.ndarray, np.ndarray] | None = None) -> KernelMap:
        """The trial's map. If the row `exact` would bend it everywhere, a shorter kernel keeps that local."""
        free = self._regression(trial.powers).fitted(trial.candidate)
        if exact is None:
            return free
        pinned, allowed = [], self._fit_score(free) + PIN_COST
        # As an example too, the row gets a centre of its own if it lies apart from the others.
        rows, targets = np.vstack([self.rows, exact[0]]), np.vstack([self.reduced.latent, exact[1]])
        for shift in range(min(trial.powers) - SHORTEST + 1):
            shorter = tuple(power - shift for power in trial.powers)
            regression = Regression(rows, targets, self.columns.scaling(shorter))
            pinned.append(regression.fitted(trial.candidate, exact))
            if self._fit_score(pinned[-1]) <= allowed:
                break
        return min(pinned, key=self._fit_score)

    def validation_error(self, trial: Trial) -> float:
        latent, _ = self._validate(trial.powers)
        return self.reduced[self._judged].mean_error(latent[trial.candidate])

    @property
    def _judged(self) -> np.ndarray:
        return thin(len(self.rows), MAX_JUDGED)

    def _fit_score(self, fitted: KernelMap) -> float:
        truth = self.reduced[self._judged]
        return float(truth.scores(truth.departures(fitted.latent(self.rows[self._judged]))))

    def _regression(self, powers: Powers) -> Regression:
        return Regression(self.rows, self.reduced.latent, self.columns.scaling(powers))

    def _validate(self, powers: Powers) -> tuple[np.ndarray, np.ndarray]:
        """Each candidate's ρ for the judged rows, each without its own fold, and whether it is usable."""
        regression = self._regression(powers)
        rows, folds = self.rows[self._judged], self.folds[self._judged]
        maps = {fold: regression.candidates(self.folds == fold) for fold in np.unique(folds)}
        usable = fits_float32(list(maps.values()))
        latent = np.empty((len(usable), len(rows), regression.targets.shape[1]))
        for fold, candidates in maps.items():
            latent[:, folds == fold] = candidates.latent(rows[folds == fold])
        return latent, usable

    def _scores(self, powers: Powers) -> np.ndarray:
        latent, usable = self._validate(powers)
        truth = self.reduced[self._judged]
        return np.where(usable, truth.scores(truth.departures(latent)), np.inf)
