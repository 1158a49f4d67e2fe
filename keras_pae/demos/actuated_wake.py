"""The single cylinder with its jets: training data, a design, and the closed loop on the full solver.

Shedding is antisymmetric about the centre line, and obeys the Jacobian at the velocity's symmetric part. So
that part is what the autoencoder sees, and what schedules the LPV model.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_pae import flows, lpv
from keras_pae.data import Snapshots
from keras_pae.flows.cases import CASES

Law = Callable[[np.ndarray], np.ndarray]  # from the velocity to the inputs

PERIOD = 0.4  # of the shedding
INTERVAL = 0.04  # between snapshots
KICK, KICK_LENGTH = 0.01, 0.2  # the pulse that upsets the steady state: half a period, and weak
NOISE, NOISE_FREQUENCIES = 0.05, 8  # a random input's root mean square, and its number of sines
PILOT_LEAD = 0.92  # the pilot starts this long before the growth ends, at a phase that no other loop does
FREQUENCIES = np.arange(0, 25, 4)  # the wake responds between 11, when steady, and 16, when shedding


@dataclass(frozen=True)
class Plan:
    """The sizes of the experiment.

    Attributes:
        time_step: the solver's longest step.
        limit: each input is clipped to ± this. At 1 a jet peaks at the inflow's top speed, which the
            usual time step still carries.
        growth: the time from the pulse to developed shedding.
        forced, piloted: the lengths of the run with random inputs, and of the pilot loop.
        watched, controlled: the demo's time before and after the controller comes on.
        n_states, n_anchors, input_weight: of the design.
    """

    time_step: float = CASES["single"].resolutions["coarse"].time_step
    limit: float = 1.0
    growth: float = 8.0
    forced: float = 3.0
    piloted: float = 4.0
    watched: float = 2.0
    controlled: float = 16.0
    n_states: int = 300
    n_anchors: int = 10
    input_weight: float = 0.1


class ActuatedWake:
    """An actuated `flow` with its `steady` state, which is the target."""

    def __init__(self, flow: flows.NavierStokes, plan: Plan, *, progress: bool = False) -> None:
        self.flow, self.plan, self._progress = flow, plan, progress
        self.steady, _ = flow.steady()
        self._mirror = flow.mirror()

    def symmetric(self, velocities: np.ndarray) -> np.ndarray:
        """The steady state plus the symmetric part of each deviation from it, for (T, n) or (n,)."""
        deviations = velocities - self.steady
        return self.steady + (deviations + (self._mirror @ deviations.T).T) / 2

    def symmetric_snapshots(self, data: Snapshots) -> Snapshots:
        part = copy.copy(data)
        part.values = self.symmetric(data.values)
        return part

    def distance(self, velocities: np.ndarray) -> np.ndarray:
        """From the steady state, in the M-norm, for (T, n) or (n,)."""
        deviations = (velocities - self.steady).T
        return np.sqrt(np.sum(deviations * (self.flow.mass @ deviations), axis=0))

    def outputs(self, velocities: np.ndarray) -> np.ndarray:
        """y (T, p), of the deviations."""
        return (self.flow.outputs @ (velocities - self.steady).T).T

    def growth(self) -> Snapshots:
        """From a weak pulse on the steady state to developed shedding."""
        return self._run(self.steady, self.plan.growth, inputs=_kick)

    def training_runs(self, growth: Snapshots, basis: np.ndarray) -> Snapshots:
        """Three runs: `growth`, one with random inputs, and a pilot loop from developed shedding.

        Strong jets change the mean flow in a way that no open loop shows. Without the pilot the model is
        wrong there, and whether its feedback succeeds depends on the seed.
        """
        shedding = growth.values[-1 - round(PILOT_LEAD / INTERVAL)]
        runs = [
            growth,
            self._run(self.steady, self.plan.forced, inputs=_RandomInputs()),
            self._pilot(np.asarray(shedding), basis),
        ]
        return Snapshots(
            np.vstack([run.values for run in runs]),
            nodes=self.flow.nodes,
            cells=self.flow.cells,
            mass=self.flow.mass,
            times=np.hstack([np.asarray(run.times) for run in runs]),
            runs=np.repeat(np.arange(len(runs)), [len(run) for run in runs]),
            inputs=np.vstack([np.asarray(run.inputs) for run in runs]),
            name="velocity",
        )

    def basis(self, growth: np.ndarray) -> np.ndarray:
        """A basis for `growth`, (T, n), and for the Jacobians at its start, middle and end."""
        flow, means = self.flow, self.symmetric(growth)
        distances = self.distance(means)
        halfway = means[np.argmax(distances > distances[-1] / 2)]
        return lpv.control_basis(
            [flow.jacobian(state) for state in (self.steady, halfway, means[-1])],
            self.plan.n_states,
            frequencies=FREQUENCIES,
            inputs=flow.inputs,
            outputs=flow.outputs,
            mass=flow.mass,
            constraint=flow.divergence,
            fixed=flow.fixed,
            deviations=growth - self.steady,
        )

    def reduce(self, system: lpv.PolytopicLPV, basis: np.ndarray) -> lpv.VertexSystems:
        return system.reduce(basis, inputs=self.flow.inputs, outputs=self.flow.outputs, mass=self.flow.mass)

    def lqr(self, state: np.ndarray, basis: np.ndarray, input_weight: float) -> Law:
        """The linear-quadratic regulator of the Jacobian at `state`."""
        frozen = lpv.PolytopicLPV([state], lambda states: np.ones((len(states), 1)), self.flow.jacobian)
        feedback = lpv.sdre_feedback(self.reduce(frozen, basis), input_weight=input_weight)
        return lambda velocity: feedback(velocity - self.steady, [1.0])

    def close_loop(
        self,
        law: Law,
        start: np.ndarray,
        duration: float,
        *,
        switch_on: float = 0.0,
        until: Callable[[float, np.ndarray], bool] | None = None,
    ) -> Snapshots:
        """The full nonlinear flow from `start`, under `law` from the time `switch_on`."""
        limit, idle = self.plan.limit, np.zeros(self.flow.inputs.shape[1])

        def feedback(time: float, velocity: np.ndarray) -> np.ndarray:
            return idle if time <= switch_on else np.clip(law(velocity), -limit, limit)

        return self._run(start, duration, feedback=feedback, until=until)

    def _pilot(self, start: np.ndarray, basis: np.ndarray) -> Snapshots:
        """A closed loop that needs no model, since it stops every period to solve a Riccati equation."""
        plan = self.plan
        laws: list[Law] = []

        def feedback(time: float, velocity: np.ndarray) -> np.ndarray:
            is_due = len(laws) * PERIOD <= time < plan.piloted - INTERVAL
            if is_due:
                laws.append(self.lqr(self.symmetric(velocity), basis, plan.input_weight))
            return np.clip(laws[-1](velocity), -plan.limit, plan.limit)

        return self._run(start, plan.piloted, feedback=feedback)

    def _run(self, start: np.ndarray, duration: float, **control: Any) -> Snapshots:
        times = INTERVAL * np.arange(round(duration / INTERVAL) + 1)
        step = self.plan.time_step
        return flows.integrate(self.flow, start, times, time_step=step, progress=self._progress, **control)


def _kick(time: float) -> np.ndarray:
    """One jet blows while the other sucks."""
    height = KICK * np.sin(np.pi * time / KICK_LENGTH) ** 2 if time < KICK_LENGTH else 0
    return height * np.array([1.0, -1.0])


class _RandomInputs:
    """For each of the two jets, a sum of sines from the wake's band."""

    def __init__(self) -> None:
        rng = np.random.default_rng(1)
        self._frequencies = rng.uniform(0, FREQUENCIES[-1], (NOISE_FREQUENCIES, 1))
        self._phases = rng.uniform(0, 2 * np.pi, (NOISE_FREQUENCIES, 2))
        self._height = NOISE * np.sqrt(2 / NOISE_FREQUENCIES)

    def __call__(self, time: float) -> np.ndarray:
        return self._height * np.sin(self._frequencies * time + self._phases).sum(axis=0)
