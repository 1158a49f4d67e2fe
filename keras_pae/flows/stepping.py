"""Second-order time stepping with one reused factorisation."""

from collections.abc import Callable, Iterator
from itertools import islice, pairwise

import numpy as np
from numpy.typing import ArrayLike

from keras_pae._support.checks import within
from keras_pae._support.progress import progress_bar
from keras_pae.data import Snapshots
from keras_pae.errors import DivergenceError, InputError
from keras_pae.flows.equations import NavierStokes

Convecting = Callable[[np.ndarray], ArrayLike]

FIRST_WINDOW, LONGEST_WINDOW = 10, 640  # steps between two updates of the mean wind; doubles each time
BLOW_UP = 50  # times the largest initial or boundary speed
MAX_STEPS = 1e9


def integrate(
    flow: NavierStokes,
    initial: ArrayLike,
    times: ArrayLike,
    *,
    time_step: float,
    initial_time: float = 0.0,
    convecting: Convecting | None = None,
    progress: bool = False,
) -> Snapshots:
    """Solve the flow from the velocity `initial` (n,), and return its float64 snapshots at `times`.

    Args:
        times: (T,), increasing, and not before `initial_time`.
        time_step: the longest step. Steps are shortened to land on `times`.
        convecting: maps the velocity v (n,) to the w (n,) that convects it, so that N(w) v replaces
            N(v) v. With `PolytopicLPV.reconstruct` this simulates the LPV model, scheduled on its own state.

    Raises:
        DivergenceError: if the solution blows up.
    """
    velocity = flow._components("initial", initial).ravel()
    if not np.isfinite(velocity).all():
        raise InputError("initial holds NaN or infinity")
    times = np.asarray(times, dtype=np.float64)
    if times.ndim != 1 or not times.size or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise InputError(f"times must be a non-empty list of increasing finite numbers, got {times}")
    if not times[0] >= initial_time:
        raise InputError(f"times begins at {times[0]:g}, before the initial time {initial_time:g}")
    marks = np.append(initial_time, times)
    counts = np.ceil(np.diff(marks) / within("time_step", time_step, 0, open_low=True) * (1 - 1e-9))
    if counts.sum() > MAX_STEPS:
        raise InputError(f"time_step={time_step:g} would take {counts.sum():.1e} steps; pass a longer one")

    grid = (
        (begin + (end - begin) * (index + 1) / count, (end - begin) / count)
        for (begin, end), count in zip(pairwise(marks), counts, strict=True)
        for index in range(int(count))
    )
    states = _bdf2(flow, velocity, grid, convecting)
    values, done = np.empty((len(times), len(velocity))), 0
    with progress_bar("Simulating", int(counts.sum()), enabled=progress) as update:
        for row, count in enumerate(counts):
            for time, velocity in islice(states, int(count)):  # noqa: B007, B020 (the last one is kept)
                done += 1
                update(done, f"t = {time:.2f}")
            values[row] = velocity
    return Snapshots(values, nodes=flow.nodes, cells=flow.cells, mass=flow.mass, times=times, name="velocity")


def _bdf2(
    flow: NavierStokes,
    velocity: np.ndarray,
    grid: Iterator[tuple[float, float]],
    convecting: Convecting | None,
) -> Iterator[tuple[float, np.ndarray]]:
    """Yield the time and the velocity after each (time, step) of variable-step BDF2.

    With the extrapolated velocity e and a recent mean w̄ of the wind w = convecting(e), the convection is
    N(w̄) v + N(w − w̄) e. The first, stiff part is implicit, and its matrix changes only when w̄ does.
    """
    previous, last_step, factorised = velocity, np.inf, np.nan  # an endless last step makes the first Euler's
    mean, total, count, window = None, np.zeros_like(velocity), 0, FIRST_WINDOW
    speed = np.abs(velocity).max()
    for time, step in grid:
        ratio = step / last_step
        leading = (1 + 2 * ratio) / (1 + ratio) / step
        history = ((1 + ratio) * velocity - ratio**2 / (1 + ratio) * previous) / step
        ahead = velocity + ratio * (velocity - previous)
        wind = (
            ahead
            if convecting is None
            else flow._components("convecting's result", convecting(ahead)).ravel()
        )
        if not np.isfinite(wind).all():
            raise DivergenceError(f"convecting returned NaN or infinity at t = {time:.4g}")

        total, count = total + wind, count + 1
        if mean is None or count == window:
            mean, factorised = total / count, np.nan
            total, count, window = np.zeros_like(total), 0, min(2 * window, LONGEST_WINDOW)
        if not abs(leading - factorised) <= 1e-9 * leading:
            solver, factorised = (
                flow._solver(leading * flow.mass + flow.diffusion + flow.convection(mean)),
                leading,
            )

        boundary = flow.boundary_values(time)
        force = flow.mass @ history - flow.convect(wind - mean, ahead)
        previous, last_step, velocity = velocity, step, solver.solve(force, boundary)[0]
        speed = max(speed, np.abs(boundary).max())
        if not np.abs(velocity).max() <= BLOW_UP * speed:
            raise DivergenceError(
                f"the flow blew up at t = {time:.4g} with steps of {step:.3g}; try a shorter step "
                f"(--time-step {step / 2:.3g}), a finer mesh or a lower Reynolds number"
            )
        yield time, velocity
