"""What the problems share: uniform grids, their differences, and the method of lines."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.integrate import solve_ivp

Rate = Callable[[float, np.ndarray], np.ndarray]


def centres(length: float, count: int) -> np.ndarray:
    """The centres of `count` equal cells of [0, length]."""
    return (np.arange(count) + 0.5) * length / count


def nodes_of(*coordinates: np.ndarray) -> np.ndarray:
    """The points (N, d) of a grid, in the order in which its fields are flattened."""
    return np.column_stack([axis.ravel() for axis in coordinates])


def laplacian(field: np.ndarray, spacing: float) -> np.ndarray:
    """Second differences on a grid of cells with insulated walls."""
    return ndimage.laplace(field, mode="nearest") / spacing**2


def evolve(
    rate: Rate, initial: np.ndarray, times: np.ndarray, *, stiff: bool = False, tolerance: float = 1e-7
) -> np.ndarray:
    """The solution (T, n) of `state' = rate(time, state)` from time 0. `rate` sees the shape of `initial`."""
    solution = solve_ivp(
        lambda time, state: rate(time, state.reshape(initial.shape)).ravel(),
        (0, times[-1]),
        initial.ravel(),
        method="LSODA" if stiff else "RK45",
        t_eval=times,
        rtol=tolerance,
        atol=tolerance / 100,
    )
    if not solution.success:
        raise RuntimeError(solution.message)
    return np.ascontiguousarray(solution.y.T)
