"""Fitting an estimator: from readings or parameters to ρ, with every choice made by cross-validation."""

from dataclasses import dataclass

import numpy as np

from keras_pae.surrogates.kernel import KernelMap, onto_simplex
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.regression import MAX_EXAMPLES, Regression, fits_float32, thin
from keras_pae.surrogates.search import Columns, Powers, Trial, descend

FOLDS = 5
SWEEP_FOLDS = 10  # a sweep is sparse, so each fold takes less of it away
MAX_JUDGED = 600  # examples on which a candidate is scored
NOISY_EXAMPLES = 2500  # examples are repeated with fresh noise until there are about this many
MOST_REPEATS = 20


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
        return self._regression(trial.powers).fitted(trial.candidate, exact)

    def validation_error(self, trial: Trial) -> float:
        latent, _ = self._validate(trial.powers)
        return self.reduced[self._judged].mean_error(latent[trial.candidate])

    @property
    def _judged(self) -> np.ndarray:
        return thin(len(self.rows), MAX_JUDGED)

    def _regression(self, powers: Powers) -> Regression:
        return Regression(self.rows, self.reduced.latent, self.columns.scaling(powers))

    def _validate(self, powers: Powers) -> tuple[np.ndarray, np.ndarray]:
        regression, judged = self._regression(powers), self._judged
        values, usable = held_out_values(regression, self.folds, self.rows[judged], self.folds[judged])
        return onto_simplex(values), usable

    def _scores(self, powers: Powers) -> np.ndarray:
        latent, usable = self._validate(powers)
        return np.where(usable, self.reduced[self._judged].scores(latent), np.inf)


def held_out_values(
    regression: Regression, example_folds: np.ndarray, rows: np.ndarray, folds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate's outputs (candidates, rows, outputs), and whether it is usable.

    A row's output comes from a fit without the examples of its fold.
    """
    maps = {fold: regression.candidates(example_folds == fold) for fold in np.unique(folds)}
    usable = fits_float32(list(maps.values()))
    values = np.empty((len(usable), len(rows), regression.targets.shape[1]))
    for fold, candidates in maps.items():
        values[:, folds == fold] = candidates.unconstrained(rows[folds == fold])
    return values, usable
