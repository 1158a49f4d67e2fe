"""Starting a recurrence with delays from one state, which holds more than its ρ does."""

import numpy as np

from keras_pae.surrogates.estimation import held_out_values
from keras_pae.surrogates.kernel import KernelMap, onto_simplex
from keras_pae.surrogates.regression import Regression, thin
from keras_pae.surrogates.search import Columns, Powers, descend
from keras_pae.surrogates.trajectories import Trajectories, flat

MAX_JUDGED = 300  # starts on which a candidate is scored


class Starter:
    """The regression from a state's coordinates, the inputs and the parameters to ρ at the next steps.

    Attributes:
        trial: The kernel lengths and the candidate that validated best, in a search from `near`.
    """

    def __init__(self, data: Trajectories, delays: int, near: Powers | None = None) -> None:
        self.data, self.delays = data, delays
        self.windows = data.windows(delays + 1)
        self.columns = Columns.of_forced_state(*self._parts(self.windows))
        inner = self.windows[data.validating[self.windows[:, 0]]]
        self.judged = inner[thin(len(inner), MAX_JUDGED)]
        self.trial = descend(self._scores, self.columns.usual_powers, near)

    def held_out(self, windows: np.ndarray) -> np.ndarray:
        """ρ (count, delays + 1, r) along rows of successive states, from the first and without its fold."""
        following = self._validate(self.trial.powers, windows)[0][self.trial.candidate]
        return np.concatenate([self.data.reduced.latent[windows[:, :1]], following], axis=1)

    def fitted(self) -> KernelMap:
        return self._regression(self.trial.powers).fitted(self.trial.candidate)

    def _parts(self, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        data, starts = self.data, windows[:, 0]
        return data.reduced.coordinates[starts], flat(data.inputs[windows]), data.parameters[starts]

    def _regression(self, powers: Powers) -> Regression:
        targets = flat(self.data.reduced.latent[self.windows[:, 1:]])
        return Regression(np.hstack(self._parts(self.windows)), targets, self.columns.scaling(powers))

    def _validate(self, powers: Powers, windows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, folds = np.hstack(self._parts(windows)), self.data.folds
        regression = self._regression(powers)
        values, usable = held_out_values(regression, folds[self.windows[:, 0]], rows, folds[windows[:, 0]])
        return onto_simplex(values.reshape(len(values), len(windows), self.delays, -1)), usable

    def _scores(self, powers: Powers) -> np.ndarray:
        latent, usable = self._validate(powers, self.judged)
        return np.where(usable, self.data.reduced[self.judged[:, -1]].scores(latent[:, :, -1]), np.inf)
