"""Structures that travel: the hard case for any linear basis."""

import numpy as np

from keras_pae import Snapshots
from problems.grids import centres, evolve, laplacian, nodes_of


def transport() -> Snapshots:
    """The exact solution of u_t + u_x = 0: a pulse goes round a ring, and is never sampled twice alike."""
    x, times = centres(1, 512), np.linspace(0, 3.83, 400)
    offset = (x - times[:, None]) % 1 - 0.5
    return Snapshots(np.exp(-((offset / 0.05) ** 2)), nodes=x, times=times)


def shock_tube() -> Snapshots:
    """Sod's problem for the Euler equations, with Rusanov's flux: a shock, a contact and a rarefaction."""
    x, times = centres(1, 400), np.linspace(0, 0.24, 200)
    spacing, gamma = x[1] - x[0], 1.4

    def rate(_: float, state: np.ndarray) -> np.ndarray:
        padded = np.pad(state, [(0, 0), (1, 1)], mode="edge")
        density, momentum, energy = padded
        velocity = momentum / density
        pressure = (gamma - 1) * (energy - momentum * velocity / 2)
        flux = np.array([momentum, momentum * velocity + pressure, (energy + pressure) * velocity])
        speed = np.abs(velocity) + np.sqrt(gamma * pressure / density)
        damping = np.maximum(speed[1:], speed[:-1]) * np.diff(padded)
        return -np.diff(flux[:, 1:] + flux[:, :-1] - damping) / (2 * spacing)

    left = x < 0.5
    initial = np.array([np.where(left, 1, 0.125), 0 * x, np.where(left, 1, 0.1) / (gamma - 1)])
    values = evolve(rate, initial, times, tolerance=1e-6)
    return Snapshots(values, nodes=x, times=times, component_names=["density", "momentum", "energy"])


def shrinking_grain() -> Snapshots:
    """A star-shaped grain shrinks by the Allen-Cahn equation, and the solver wrote only 25 states."""
    axis, times = centres(2, 48) - 1, np.linspace(0, 0.2, 25)
    x, y = np.meshgrid(axis, axis, indexing="ij")
    spacing, width = axis[1] - axis[0], 0.05
    outline = 0.7 + 0.15 * np.cos(5 * np.arctan2(y, x))
    initial = (1 + np.tanh((outline - np.hypot(x, y)) / (np.sqrt(2) * width))) / 2

    def rate(_: float, phase: np.ndarray) -> np.ndarray:
        return laplacian(phase, spacing) + 2 * phase * (1 - phase) * (2 * phase - 1) / width**2

    return Snapshots(evolve(rate, initial, times), nodes=nodes_of(x, y), times=times)


def moving_torch() -> Snapshots:
    """The temperature in a cooled block, while a torch circles three times over its top."""
    side, depth, times = centres(1, 20), centres(0.4, 8), np.linspace(0.02, 3, 240)
    x, y, z = np.meshgrid(side, side, depth, indexing="ij")
    spacing, diffusivity, cooling = side[1] - side[0], 0.03, 1.0

    def rate(time: float, temperature: np.ndarray) -> np.ndarray:
        spot = 0.5 + 0.5j + 0.3 * np.exp(2j * np.pi * time)
        squared_distance = (x - spot.real) ** 2 + (y - spot.imag) ** 2 + (z - 0.4) ** 2
        torch = 50 * np.exp(-squared_distance / 0.12**2)
        return diffusivity * laplacian(temperature, spacing) - cooling * temperature + torch

    return Snapshots(evolve(rate, np.zeros_like(x), times), nodes=nodes_of(x, y, z), times=times)
