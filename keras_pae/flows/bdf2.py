"""Second-order time steps with one reused factorisation."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from keras_pae.errors import DivergenceError
from keras_pae.flows.equations import NavierStokes, one_velocity

Convecting = Callable[[np.ndarray], ArrayLike]
Control = Callable[[float, np.ndarray], np.ndarray]

FIRST_WINDOW, LONGEST_WINDOW = 20, 640  # steps between two updates of the mean wind; doubles each time
SAME_STEP = 1e-9  # steps that differ by this share are equal but for rounding, and share their factors
BLOW_UP = 50  # times the largest speed at the start, on the boundary, or of a jet at u = 1


class Stepper:
    """Variable-step BDF2.

    With the extrapolated velocity e and a recent mean w̄ of the wind w = convecting(e), the convection is
    N(w̄) v + N(w − w̄) e. The first, stiff part is implicit, and its matrix changes only when w̄ does. The
    input of a step that ends at t is control(t, e), which keeps a closed loop at second order.

    Attributes:
        velocity, inputs: the state after the last step, and the inputs that it was computed with.
    """

    def __init__(
        self,
        flow: NavierStokes,
        velocity: np.ndarray,
        convecting: Convecting | None,
        control: Control | None,
    ) -> None:
        self._flow, self._convecting, self._control = flow, convecting, control
        self.velocity = self._previous = velocity
        self.inputs = np.zeros(flow.inputs.shape[1])
        self._last_step = np.inf  # which makes the first step Euler's
        self._mean_wind = _WindowedMean()
        self._factorised = np.nan  # the factor of M in the solver's matrix
        self._speed = max(np.abs(velocity).max(), np.abs(flow.jet_profiles).max(initial=0))

    def advance(self, time: float, step: float) -> None:
        """Take a step of length `step` that ends at `time`."""
        flow, ratio = self._flow, step / self._last_step
        leading = (1 + 2 * ratio) / (1 + ratio) / step
        history = ((1 + ratio) * self.velocity - ratio**2 / (1 + ratio) * self._previous) / step
        ahead = self.velocity + ratio * (self.velocity - self._previous)
        wind = self._wind(time, ahead)

        mean_moved = self._mean_wind.add(wind)
        mean = self._mean_wind.value
        if mean_moved or abs(leading - self._factorised) > SAME_STEP * leading:
            self._solver = flow.solver(leading * flow.mass + flow.diffusion + flow.convection(mean))
            self._factorised = leading

        force = flow.mass @ history - flow.convect(wind - mean, ahead)
        if self._control is not None:
            self.inputs = self._control(time, ahead)
            force += flow.inputs @ self.inputs
        boundary = flow.boundary_values(time)
        self._previous, self._last_step = self.velocity, step
        self.velocity, _ = self._solver.solve(force, boundary)
        self._check_speed(time, step, boundary)

    def _wind(self, time: float, ahead: np.ndarray) -> np.ndarray:
        if self._convecting is None:
            return ahead
        wind = one_velocity("convecting's result", self._convecting(ahead), len(ahead))
        if not np.isfinite(wind).all():
            raise DivergenceError(f"convecting returned NaN or infinity at t = {time:.4g}")
        return wind

    def _check_speed(self, time: float, step: float, boundary: np.ndarray) -> None:
        self._speed = max(self._speed, np.abs(boundary).max())
        if np.abs(self.velocity).max() <= BLOW_UP * self._speed:
            return
        weaker = "" if self._control is None else "weaker inputs, "
        raise DivergenceError(
            f"the flow blew up at t = {time:.4g} with steps of {step:.3g}; try a shorter step "
            f"(--time-step {step / 2:.3g}), {weaker}a finer mesh or a lower Reynolds number"
        )


class _WindowedMean:
    """The mean of the last full window of vectors. The first window is one vector; later ones grow."""

    value: np.ndarray

    def __init__(self) -> None:
        self._total: np.ndarray | float = 0.0
        self._count, self._window, self._next_window = 0, 1, FIRST_WINDOW

    def add(self, vector: np.ndarray) -> bool:
        """Whether this vector filled a window, and so changed `value`."""
        total = self._total + vector
        self._total, self._count = total, self._count + 1
        if self._count < self._window:
            return False
        self.value = total / self._count
        self._total, self._count = 0.0, 0
        self._window, self._next_window = self._next_window, min(2 * self._next_window, LONGEST_WINDOW)
        return True
