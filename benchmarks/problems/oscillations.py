"""Motions that recur: periodic, quasi-periodic and chaotic."""

import numpy as np
from scipy import fft, signal

from keras_pae import Snapshots
from problems.grids import centres, evolve, laplacian, nodes_of


def spiral() -> Snapshots:
    """A spiral wave turns in Barkley's excitable medium, after its start has died away."""
    axis, times = centres(20, 48), np.linspace(20, 34, 300)
    x, y = np.meshgrid(axis, axis, indexing="ij")
    spacing, a, b, epsilon = axis[1] - axis[0], 0.8, 0.05, 0.02

    def rate(_: float, state: np.ndarray) -> np.ndarray:
        u, v = state
        return np.array([laplacian(u, spacing) + u * (1 - u) * (u - (v + b) / a) / epsilon, u - v])

    initial = np.array([y > 10, a / 2 * (x < 10)], float)
    values = evolve(rate, initial, times, tolerance=1e-5)
    return Snapshots(values, nodes=nodes_of(x, y), times=times, component_names=["u", "v"])


def swaying_plume() -> Snapshots:
    """A decaying tracer leaves a stack, in a wind that gusts and veers at incommensurate frequencies."""
    along, across, times = centres(3, 48), centres(2, 32), np.linspace(6, 66, 600)
    x, y = np.meshgrid(along, across, indexing="ij")
    spacing, diffusivity, decay = along[1] - along[0], 0.04, 0.5
    stack = np.exp(-((x - 0.5) ** 2 + (y - 1) ** 2) / 0.15**2)
    golden_ratio = (1 + np.sqrt(5)) / 2

    def rate(time: float, tracer: np.ndarray) -> np.ndarray:
        gust, veer = 0.8 + 0.4 * np.sin(golden_ratio * 1.5 * time), 0.5 * np.sin(1.5 * time)
        slope_x, slope_y = (s[1:-1, 1:-1] for s in np.gradient(np.pad(tracer, 1, mode="edge"), spacing))
        spreading = diffusivity * laplacian(tracer, spacing)
        return spreading - gust * slope_x - veer * slope_y - decay * tracer + stack

    return Snapshots(evolve(rate, np.zeros_like(x), times), nodes=nodes_of(x, y), times=times)


def neuron() -> Snapshots:
    """FitzHugh-Nagumo on an axon: a brief current at one end starts a train of spikes."""
    x, times = centres(1, 200), np.linspace(0.02, 8, 400)
    spacing, epsilon, b, gamma, c = x[1] - x[0], 0.015, 0.5, 2.0, 0.05

    def rate(time: float, state: np.ndarray) -> np.ndarray:
        voltage, recovery = state
        diffusion = laplacian(voltage, spacing)
        diffusion[0] += 50000 * time**3 * np.exp(-15 * time) / spacing
        reaction = voltage * (voltage - 0.1) * (1 - voltage) - recovery + c
        return np.array([epsilon * diffusion + reaction / epsilon, b * voltage - gamma * recovery + c])

    values = evolve(rate, np.zeros((2, len(x))), times)
    return Snapshots(values, nodes=x, times=times, component_names=["voltage", "recovery"])


def noisy_reaction() -> Snapshots:
    """The Brusselator's cycle in a tube with fixed ends, measured with noise of 5 % of its mean size."""
    x, times = np.linspace(0, 1, 130)[1:-1], np.linspace(30, 70, 400)
    spacing, a, b, diffusivity = x[1] - x[0], 1.0, 3.0, 0.02
    ends = np.array([[a], [b / a]])

    def rate(_: float, state: np.ndarray) -> np.ndarray:
        u, v = state
        conversion = u**2 * v - b * u
        diffusion = diffusivity * np.diff(np.hstack([ends, state, ends]), 2) / spacing**2
        return diffusion + np.array([a - u + conversion, -conversion])

    initial = ends + np.array([np.sin(2 * np.pi * x), 0 * x])
    clean = evolve(rate, initial, times, stiff=True)
    noise = 0.05 * np.sqrt(np.mean(clean**2)) * np.random.default_rng(0).standard_normal(clean.shape)
    return Snapshots(clean + noise, nodes=x, times=times, component_names=["u", "v"])


def kuramoto_sivashinsky() -> Snapshots:
    """Chaos in u_t + u u_x + u_xx + u_xxxx = 0, on a ring of length 22, by a Fourier method."""
    length, solved, written, times = 22, 64, 256, np.linspace(50, 350, 600)
    k = 2 * np.pi * fft.rfftfreq(solved, length / solved)

    def rate(_: float, u: np.ndarray) -> np.ndarray:
        return fft.irfft((k**2 - k**4) * fft.rfft(u) - 0.5j * k * fft.rfft(u**2))

    initial = np.random.default_rng(0).standard_normal(solved)
    values = evolve(rate, initial - initial.mean(), times, stiff=True, tolerance=1e-9)
    x = np.arange(written) * length / written
    return Snapshots(signal.resample(values, written, axis=1), nodes=x, times=times)
