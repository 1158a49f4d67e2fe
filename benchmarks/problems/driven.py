"""Plants with inputs. Each can be stepped one sample at a time, so that a controller can be tried on it.

Defaults are developed on the plants with `development=True`, and on runs with other seeds than the test's.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from keras_pae import Snapshots
from problems import Problem
from problems.grids import centres, nodes_of
from problems.splits import whole_runs

STEPS = 200  # samples in a run
TRAIN_SEEDS, TEST_SEEDS = range(8), range(100, 103)
HOLD = (4, 20)  # an input keeps a random value for so many samples
SETTLING = 30  # samples under the middle input, from `Plant.initial` to the start of every run


@dataclass(frozen=True)
class Plant:
    """state' = rate(state, inputs), sampled every `interval`, with the inputs held in between.

    Attributes:
        kind: What it stands for, in a few words.
        rate: Takes states (..., n) and inputs (..., m).
        low: The least value of each input.
        high: The greatest.
        substeps: Runge-Kutta steps in a sample.
    """

    kind: str
    rate: Callable[[np.ndarray, np.ndarray], np.ndarray]
    nodes: np.ndarray
    initial: np.ndarray
    low: Sequence[float]
    high: Sequence[float]
    interval: float
    substeps: int
    development: bool = False

    def step(self, state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The state (..., n) one sample later, under the inputs (..., m)."""
        h = self.interval / self.substeps
        for _ in range(self.substeps):
            a = self.rate(state, inputs)
            b = self.rate(state + h / 2 * a, inputs)
            c = self.rate(state + h / 2 * b, inputs)
            state = state + h / 6 * (a + 2 * b + 2 * c + self.rate(state + h * c, inputs))
        return state

    def start(self) -> np.ndarray:
        """The first state of every run."""
        state = self.initial
        for _ in range(SETTLING):
            state = self.step(state, np.add(self.low, self.high) / 2)
        return state

    def random_inputs(self, seed: int) -> np.ndarray:
        """(STEPS, m). Row k is held from sample k to the next, and each input switches at its own times."""
        random = np.random.default_rng(seed)
        levels = random.uniform(self.low, self.high, (STEPS, len(self.low)))
        return np.column_stack([np.repeat(own, random.integers(*HOLD, STEPS))[:STEPS] for own in levels.T])

    def runs(self, seeds: Sequence[int]) -> Snapshots:
        """A run under random inputs for each seed, which is also its label."""
        inputs = np.array([self.random_inputs(seed) for seed in seeds])
        states = [np.tile(self.start(), (len(seeds), 1))]
        for index in range(STEPS - 1):
            states.append(self.step(states[-1], inputs[:, index]))
        return Snapshots(
            np.vstack(np.stack(states, axis=1)),
            nodes=self.nodes,
            times=np.tile(self.interval * np.arange(STEPS), len(seeds)),
            runs=np.repeat(seeds, STEPS),
            inputs=np.vstack(inputs),
        )

    def snapshots(self) -> Snapshots:
        """The training runs, and then the test runs."""
        return self.runs([*TRAIN_SEEDS, *TEST_SEEDS])


def furnace() -> Plant:
    """A slab in kelvin over two burners. It radiates, and conducts better when it is hot."""
    x = centres(1, 64)
    burners = _bumps(x, [0.2, 0.7], 0.1)

    def rate(temperature: np.ndarray, power: np.ndarray) -> np.ndarray:
        conduction = _diffusion(temperature, 1e-4 * (temperature / 600) ** 1.5, 1 / len(x))
        losses = 3e-12 * (temperature**4 - 300.0**4) + 1e-3 * (temperature - 300)
        return conduction - losses + 8e-3 * power @ burners

    return Plant("Radiation, T⁴", rate, x, np.full(len(x), 700.0), [0, 0], [1e3, 1e3], 12.0, 24, True)


def stirred_burgers() -> Plant:
    """Viscous Burgers flow round a ring, with friction, pushed at two places."""
    x = centres(1, 96)
    spacing, pushers = 1 / len(x), _bumps(x, [0.25, 0.65], 0.08)

    def rate(u: np.ndarray, force: np.ndarray) -> np.ndarray:
        ahead, behind = np.roll(u, -1, axis=-1), np.roll(u, 1, axis=-1)
        viscous = 0.012 * (ahead - 2 * u + behind) / spacing**2
        return viscous - (ahead**2 - behind**2) / (4 * spacing) - 0.6 * u + force @ pushers

    return Plant("Convection, quadratic", rate, x, np.zeros(len(x)), [-2, -2], [2, 2], 0.05, 12, True)


def bistable_rod() -> Plant:
    """The Allen-Cahn equation. Three sources flip parts of the rod between its two phases."""
    x = centres(1, 64)
    sources = _bumps(x, [0.15, 0.5, 0.85], 0.1)

    def rate(phase: np.ndarray, supply: np.ndarray) -> np.ndarray:
        return _diffusion(phase, 0.01, 1 / len(x)) + phase - phase**3 + supply @ sources

    return Plant("Two phases, cubic", rate, x, np.zeros(len(x)), [-2] * 3, [2] * 3, 0.15, 12, True)


def cooled_reactor() -> Plant:
    """Concentration and temperature in an exothermic tube. The inputs are the flow and the coolant."""
    x = centres(1, 40)

    def rate(state: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        fields = state.reshape(*state.shape[:-1], 2, len(x))
        concentration, temperature = np.moveaxis(fields, -2, 0)
        carried = -inputs[..., :1, None] * np.diff(fields, prepend=1.0) * len(x)
        reaction = 0.5 * concentration * np.exp(12 * (1 - 1 / temperature))
        warming = 0.5 * reaction - 2.5 * (temperature - inputs[..., 1:])
        change = carried + _diffusion(fields, 0.04, 1 / len(x)) + np.stack([-reaction, warming], axis=-2)
        return change.reshape(state.shape)

    return Plant("Arrhenius kinetics", rate, x, np.ones(2 * len(x)), [0.5, 0.9], [1.5, 1.1], 0.08, 16, True)


def pendulum_chain() -> Plant:
    """Angles and speeds of damped, coupled pendulums (sine-Gordon), with a torque near one end."""
    x = centres(4, 48)
    motor = _bumps(x, [0.4], 0.6)

    def rate(state: np.ndarray, torque: np.ndarray) -> np.ndarray:
        angle, speed = np.split(state, 2, axis=-1)
        pull = _diffusion(angle, 1.0, 4 / len(x)) - np.sin(angle) - 0.5 * speed + torque @ motor
        return np.concatenate([speed, pull], axis=-1)

    return Plant("Waves, sine", rate, x, np.zeros(2 * len(x)), [-2.2], [2.2], 0.25, 8)


def watered_soil() -> Plant:
    """Moisture in a square bed with three drippers. Wet soil conducts far better, and uptake saturates."""
    axis = centres(1, 20)
    nodes = nodes_of(*np.meshgrid(axis, axis, indexing="ij"))
    places = np.array([[0.25, 0.3], [0.75, 0.35], [0.45, 0.75]])
    drippers = np.exp(-np.sum((nodes - places[:, None]) ** 2, axis=-1) / 0.14**2)

    def rate(moisture: np.ndarray, water: np.ndarray) -> np.ndarray:
        bed = moisture.reshape(*moisture.shape[:-1], len(axis), len(axis))
        along, across = (_diffusion(f, 0.004 + 0.04 * f**2, 1 / len(axis)) for f in (bed, bed.mT))
        uptake = 0.3 * moisture / (0.4 + moisture)
        return (along + across.mT).reshape(moisture.shape) - uptake + water @ drippers

    return Plant("2-D nonlinear diffusion", rate, nodes, np.full(400, 0.3), [0] * 3, [1.5] * 3, 0.15, 16)


def _bumps(x: np.ndarray, places: Sequence[float], width: float) -> np.ndarray:
    return np.exp(-(((x - np.array(places)[:, None]) / width) ** 2))


def _diffusion(field: np.ndarray, diffusivity: float | np.ndarray, spacing: float) -> np.ndarray:
    """(diffusivity · field')' along the last axis, between insulated ends."""
    diffusivity = np.broadcast_to(diffusivity, field.shape)
    flux = (diffusivity[..., 1:] + diffusivity[..., :-1]) / 2 * np.diff(field)
    return np.diff(flux, prepend=0.0, append=0.0) / spacing**2


PLANTS = {
    build.__name__: build()
    for build in (furnace, stirred_burgers, bistable_rod, cooled_reactor, pendulum_chain, watered_soil)
}
DRIVEN = {
    name: Problem(
        plant.kind, plant.snapshots, partial(whole_runs, list(TEST_SEEDS)), plant.development, pooled=True
    )
    for name, plant in PLANTS.items()
}
