"""Several runs of one system, each at its own parameters."""

from functools import partial
from itertools import product

import numpy as np
from scipy import fft

from keras_pae import Snapshots
from problems.grids import centres, evolve, nodes_of


def burgers_runs() -> Snapshots:
    """u_t + u u_x = 0.02 exp(b x) with the inflow a: nine runs on a grid of (a, b), and three between."""
    x, times = centres(100, 256), np.linspace(0.7, 35, 50)
    spacing = x[1] - x[0]
    grid = product([4.25, 4.875, 5.5], [0.015, 0.0225, 0.03])
    parameters = np.array([*grid, (4.5, 0.018), (4.7, 0.027), (5.2, 0.021)])

    def rate(inflow: float, growth: float, _: float, u: np.ndarray) -> np.ndarray:
        return 0.02 * np.exp(growth * x) - np.diff(u**2, prepend=inflow**2) / (2 * spacing)

    runs = [evolve(partial(rate, *row), np.ones_like(x), times) for row in parameters]
    return _join(runs, x, times, parameters)


def forced_reactor() -> Snapshots:
    """An exothermic tubular reactor at six Damköhler numbers. The input is its coolant's temperature."""
    x, times = centres(1, 100), np.linspace(0, 10, 100)
    spacing, peclet, activation, heat, cooling = x[1] - x[0], 5.0, 25.0, 0.5, 2.5
    damkoehler = np.linspace(0.11, 0.16, 6)
    frequencies = np.random.default_rng(0).uniform(0.5, 3, (len(damkoehler), 3))

    def coolant(run: int, time: float | np.ndarray) -> np.ndarray:
        return 1 + 0.01 * np.sin(np.multiply.outer(time, frequencies[run])).sum(axis=-1)

    def rate(run: int, time: float, state: np.ndarray) -> np.ndarray:
        concentration, temperature = state
        between = (state[:, 1:] + state[:, :-1]) / 2 - np.diff(state) / (peclet * spacing)
        flux = np.hstack([np.ones((2, 1)), between, state[:, -1:]])
        reaction = damkoehler[run] * concentration * np.exp(activation * (1 - 1 / temperature))
        warming = heat * reaction - cooling * (temperature - coolant(run, time))
        return np.array([-reaction, warming]) - np.diff(flux) / spacing

    numbers = range(len(damkoehler))
    runs = [evolve(partial(rate, run), np.ones((2, len(x))), times, stiff=True) for run in numbers]
    inputs = np.concatenate([coolant(run, times) for run in numbers])
    return _join(runs, x, times, damkoehler[:, None], inputs[:, None])


def dying_vortices() -> Snapshots:
    """Two vortices merge in a periodic box, at seven strengths, and decay through about four orders."""
    count, viscosity, friction = 40, 0.02, 0.3
    axis, times = centres(2 * np.pi, count), np.linspace(0, 25, 60)
    x, y = np.meshgrid(axis, axis, indexing="ij")
    kx, ky = np.meshgrid(fft.fftfreq(count, 1 / count), fft.rfftfreq(count, 1 / count), indexing="ij")
    squared = kx**2 + ky**2
    unaliased = squared < (count / 3) ** 2

    def rate(_: float, vorticity: np.ndarray) -> np.ndarray:
        spectrum = fft.rfft2(vorticity)
        stream = spectrum / np.maximum(squared, 1)
        u, v, slope_x, slope_y = fft.irfft2(
            1j * np.array([ky * stream, -kx * stream, kx * spectrum, ky * spectrum])
        )
        advection = unaliased * fft.rfft2(u * slope_x + v * slope_y)
        return fft.irfft2(-advection - (viscosity * squared + friction) * spectrum)

    pair = sum(np.exp(-((x - np.pi - shift) ** 2 + (y - np.pi) ** 2) / 0.6**2) for shift in (-0.8, 0.8))
    strengths = np.linspace(2, 5, 7)
    runs = [evolve(rate, strength * (pair - pair.mean()), times, tolerance=1e-8) for strength in strengths]
    return _join(runs, nodes_of(x, y), times, strengths[:, None])


def _join(
    runs: list[np.ndarray],
    nodes: np.ndarray,
    times: np.ndarray,
    parameters: np.ndarray,
    inputs: np.ndarray | None = None,
) -> Snapshots:
    """The runs one after another. `parameters` has a row for each run, and `inputs` one for each snapshot."""
    labels = np.repeat(np.arange(len(runs)), len(times))
    return Snapshots(
        np.vstack(runs),
        nodes=nodes,
        times=np.tile(times, len(runs)),
        runs=labels,
        parameters=parameters[labels],
        inputs=inputs,
    )
