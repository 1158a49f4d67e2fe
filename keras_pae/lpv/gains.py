"""What the Riccati designs have in common: a feedback that blends a few gains."""

import numpy as np
from numpy.typing import ArrayLike

from keras_pae.lpv.checks import dense


class BlendedGains:
    """The law  u = −Σ wⱼ Kⱼ x,  with x = projection @ deviation, gains (J, m, s) and a projection (s, n)."""

    def __init__(self, gains: np.ndarray, projection: np.ndarray) -> None:
        self.gains, self.projection = gains, projection
        # (J·m, n) is far smaller than the projection when there are hundreds of states.
        self._full_gains = gains.reshape(-1, gains.shape[-1]) @ projection

    def __call__(self, states: ArrayLike, weights: ArrayLike) -> np.ndarray:
        """The inputs (T, m) or (m,), from deviations (T, n) or (n,) from the target and their weights ζ."""
        n = self.projection.shape[1]
        states = dense("states", states, ("T", n), (n,))
        rows = states.shape[:-1]
        candidates = (states @ self._full_gains.T).reshape(*rows, *self.gains.shape[:2])
        return -np.einsum("...j,...jm->...m", self._blend(weights, rows), candidates)

    def _blend(self, weights: ArrayLike, rows: tuple[int, ...]) -> np.ndarray:
        """The wⱼ. Here they are the ζᵢ themselves."""
        return dense("weights", weights, (*rows, len(self.gains)))
