"""The bounding box of POD coordinates: the usual polytope, with 2^r vertices."""

import numpy as np

from keras_pae.errors import InputError

MAX_DIMENSION = 12  # 4,096 vertices, each with a matrix of its own


class BoundingBox:
    """The smallest axis-parallel box around `points` (T, r), with its `corners` (2^r, r)."""

    def __init__(self, points: np.ndarray) -> None:
        r = points.shape[1]
        if r > MAX_DIMENSION:
            raise InputError(
                f"a box in {r} dimensions has {2**r} vertices; use latent_dim <= {MAX_DIMENSION}"
            )
        self._lower, self._width = points.min(axis=0), np.ptp(points, axis=0)
        self._is_upper = np.indices((2,) * r).reshape(r, -1).T.astype(bool)
        self.corners = self._lower + self._is_upper * self._width

    def weights(self, points: np.ndarray) -> np.ndarray:
        """Multilinear convex weights (T, 2^r) of the box's nearest point to each of `points` (T, r)."""
        widths = np.where(
            self._width > 0, self._width, np.inf
        )  # a flat side puts all weight on its lower end
        along = np.clip((points - self._lower) / widths, 0, 1)[:, None]
        return np.where(self._is_upper, along, 1 - along).prod(axis=2)
