"""What a forecaster's recurrence advances: ρ itself, or linear coordinates of a state that is then encoded.

An encoder may cut or fold the path of the states to fit it into r coordinates. Then ρ jumps, or does not fix
its own future, while the state's coordinates in the span of the vertices still move smoothly.
"""

import numpy as np

from keras_pae.model import PolytopicAutoencoder
from keras_pae.surrogates.reduced import Reduced

FAINT = 1e-3  # of the largest singular value: a step would only amplify the rounding of fainter directions
BATCH_VALUES = 2**22  # how many values of full states are held at once


class LatentTrack:
    """ρ itself, as `values` (N, r)."""

    def __init__(self, reduced: Reduced) -> None:
        self.reduced, self.values = reduced, reduced.latent

    def latent(self, values: np.ndarray) -> np.ndarray:
        return values

    def points(self, values: np.ndarray) -> np.ndarray:
        """The states with these values, in coordinates in which the M-distance is Euclidean."""
        return self.reduced.decode(values)

    def departures(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The M-distances (..., T) between the states with these values (..., T, r) and the rows' own."""
        return self.reduced[rows].departures(values)


class LinearTrack:
    """The principal coordinates of the states in the span of the vertices. The states must vary.

    Attributes:
        values: (N, width), which are `(states - mean) @ projection`. The largest is 1.
        basis: (width, n). `mean + values @ basis` is the state within that span.
    """

    def __init__(self, reduced: Reduced) -> None:
        frame, centre = reduced.frame, reduced.coordinates.mean(axis=0)
        _, sizes, directions = np.linalg.svd(reduced.coordinates - centre, full_matrices=False)
        directions = directions[sizes > FAINT * sizes[0]]
        principal, modes = (reduced.coordinates - centre) @ directions.T, directions @ frame.basis
        self.model, self.unit = reduced.model, np.abs(principal).max()
        self.values = principal / self.unit
        self.mean = centre @ frame.basis
        self.basis = self.unit * modes
        self.projection = frame.mass @ modes.T / self.unit

    def latent(self, values: np.ndarray) -> np.ndarray:
        return encoded(self.model, values, self.mean, self.basis)

    def points(self, values: np.ndarray) -> np.ndarray:
        return self.unit * values

    def departures(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """As for `LatentTrack`, but without the encoder, which would cost too much for every candidate."""
        return self.unit * np.linalg.norm(values - self.values[rows], axis=-1)


Track = LatentTrack | LinearTrack


def encoded(
    model: PolytopicAutoencoder, values: np.ndarray, mean: np.ndarray, basis: np.ndarray
) -> np.ndarray:
    """ρ (T, r) of the states with these linear coordinates (T, width)."""
    size = max(BATCH_VALUES // model.state_size, 1)
    batches = np.split(values.astype(basis.dtype), range(size, len(values), size))
    return np.vstack([model.encode(mean + batch @ basis) for batch in batches])
