"""From an initial velocity to snapshots, with or without control."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from keras_pae._support.checks import within
from keras_pae._support.progress import progress_bar
from keras_pae.data import Snapshots
from keras_pae.errors import DivergenceError, InputError
from keras_pae.flows.bdf2 import SAME_STEP, Convecting, Stepper
from keras_pae.flows.equations import NavierStokes, one_velocity

Signal = Callable[[float], ArrayLike]
Feedback = Callable[[float, np.ndarray], ArrayLike]

MAX_STEPS = 1e9  # weeks of work, so surely a slip in the time step


def integrate(
    flow: NavierStokes,
    initial: ArrayLike,
    times: ArrayLike,
    *,
    time_step: float,
    initial_time: float = 0.0,
    convecting: Convecting | None = None,
    inputs: Signal | None = None,
    feedback: Feedback | None = None,
    until: Callable[[float, np.ndarray], bool] | None = None,
    progress: bool = False,
) -> Snapshots:
    """Solve the flow from the velocity `initial` (n,), and return its float64 snapshots at `times`.

    The snapshots of a flow with jets carry the `inputs` that acted at their times.

    Args:
        times: (T,), increasing, and not before `initial_time`.
        time_step: the longest step. Steps are shortened to land on `times`.
        convecting: maps the velocity v (n,) to the w (n,) that convects it, so that N(w) v replaces
            N(v) v. With `PolytopicLPV.reconstruct` this simulates the LPV model, scheduled on its own state.
        inputs: maps a time to the jets' inputs u (m,).
        feedback: maps a time and the velocity to u (m,), once a step. It adds to `inputs`.
        until: is given the time and the velocity of each snapshot, and ends the run by returning true.

    Raises:
        DivergenceError: if the solution blows up.
    """
    velocity = one_velocity("initial", initial, flow.mass.shape[0])
    if not np.isfinite(velocity).all():
        raise InputError("initial holds NaN or infinity")
    marks = np.append(initial_time, _checked_times(times, initial_time))
    counts = _step_counts(marks, time_step)
    n_inputs = flow.inputs.shape[1]
    is_driven = inputs is not None or feedback is not None
    control = _Control(n_inputs, inputs, feedback) if is_driven else None
    stepper = Stepper(flow, velocity, convecting, control)
    if control is not None and counts[0] == 0:
        stepper.inputs = control(initial_time, velocity)

    values, applied = np.empty((len(counts), len(velocity))), np.empty((len(counts), n_inputs))
    with progress_bar("Simulating", counts.sum().item(), enabled=progress) as update:
        done = 0
        for row, count in enumerate(counts):
            begin, end = marks[row : row + 2]
            for index in range(count):
                time = begin + (end - begin) * (index + 1) / count
                stepper.advance(time, (end - begin) / count)
                done += 1
                update(done, f"t = {time:.2f}")
            values[row], applied[row] = stepper.velocity, stepper.inputs
            if until is not None and until(end, stepper.velocity.copy()):
                break
    kept = row + 1
    return Snapshots(
        values[:kept],
        nodes=flow.nodes,
        cells=flow.cells,
        mass=flow.mass,
        times=marks[1 : kept + 1],
        inputs=applied[:kept] if n_inputs else None,
        name="velocity",
    )


class _Control:
    """The sum of a signal and a feedback law, each of which may be None, with their results checked."""

    def __init__(self, n_inputs: int, signal: Signal | None, feedback: Feedback | None) -> None:
        if not n_inputs:
            raise InputError("inputs and feedback need a flow with jets; pass actuated=True or jets=")
        for name, law, arguments in (("inputs", signal, "t"), ("feedback", feedback, "t, v")):
            if law is not None and not callable(law):
                raise InputError(f"{name} must be a function of ({arguments}), got {type(law).__name__}")
        self._n_inputs, self._signal, self._feedback = n_inputs, signal, feedback

    def __call__(self, time: float, velocity: np.ndarray) -> np.ndarray:
        total = np.zeros(self._n_inputs)
        if self._signal is not None:
            total += self._checked("inputs", self._signal(time), time)
        if self._feedback is not None:
            total += self._checked("feedback", self._feedback(time, velocity.copy()), time)
        return total

    def _checked(self, name: str, result: ArrayLike, time: float) -> np.ndarray:
        values = np.atleast_1d(np.asarray(result, dtype=np.float64))
        if values.shape != (self._n_inputs,):
            raise InputError(
                f"{name} must return {self._n_inputs} values, one a jet, got shape {values.shape}"
            )
        if not np.isfinite(values).all():
            raise DivergenceError(f"{name} returned NaN or infinity at t = {time:.4g}")
        return values


def _checked_times(times: ArrayLike, initial_time: float) -> np.ndarray:
    times = np.asarray(times, dtype=np.float64)
    if times.ndim != 1 or not times.size or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise InputError(f"times must be a non-empty list of increasing finite numbers, got {times}")
    if not times[0] >= initial_time:
        raise InputError(f"times begins at {times[0]:g}, before the initial time {initial_time:g}")
    return times


def _step_counts(marks: np.ndarray, time_step: float) -> np.ndarray:
    """The fewest equal steps of at most `time_step` from each mark to the next."""
    time_step = within("time_step", time_step, 0, open_low=True)
    counts = np.ceil(np.diff(marks) / time_step * (1 - SAME_STEP))
    if counts.sum() > MAX_STEPS:
        raise InputError(f"time_step={time_step:g} would take {counts.sum():.1e} steps; pass a longer one")
    return counts.astype(np.int64)
