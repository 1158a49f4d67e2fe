import numpy as np
import pytest
from scipy import interpolate

import keras_pae as kp


@pytest.fixture(scope="session")
def at_phases(wave):
    """Snapshots of `wave` at any phases, so that one trained model serves every kind of motion."""
    phases = wave.times % (2 * np.pi)
    order = np.argsort(phases)[[*range(len(wave)), 0]]
    knots = np.append(phases[order[:-1]], phases[order[0]] + 2 * np.pi)
    spline = interpolate.CubicSpline(knots, np.asarray(wave.values)[order], bc_type="periodic")

    def snapshots(phases, **labels):
        return kp.Snapshots(spline(phases), nodes=wave.nodes, cells=wave.cells, mass=wave.mass, **labels)

    return snapshots


@pytest.fixture(scope="session")
def error():
    """The mean relative M-norm error of states, from its definition."""

    def measure(states, data):
        truth = np.asarray(data.values)
        squares = [np.sum(rows * (data.mass @ rows.T).T, axis=1) for rows in (states - truth, truth)]
        return np.mean(np.sqrt(squares[0] / squares[1]))

    return measure


@pytest.fixture(scope="session")
def excess(trained_modal, error):
    """An error over that of the model's reconstruction, or over 0.5 % if the model is better than that."""
    return lambda states, data: (
        error(states, data) / max(error(trained_modal.decode(trained_modal.encode(data)), data), 0.005)
    )


@pytest.fixture(scope="session")
def estimator(trained_modal, wave):
    return kp.Estimator.from_model(trained_modal, wave[:90], sensors=3)


@pytest.fixture(scope="session")
def one_sensor(trained_modal, wave):
    return kp.Estimator.from_model(trained_modal, wave[:90], sensors=[190], delays=2)


@pytest.fixture(scope="session")
def sweep(trained_modal, at_phases):
    """The phase is the first parameter, and the second never changes."""
    phases = np.linspace(1, 3, 25)
    parameters = np.column_stack([phases, np.full(25, 7.0)])
    return kp.Estimator.from_model(trained_modal, at_phases(phases, parameters=parameters))


@pytest.fixture(scope="session")
def forecaster(trained_modal, wave):
    return kp.Forecaster.from_model(trained_modal, wave[:90])


@pytest.fixture(scope="session")
def driven_runs(at_phases):
    """Runs in which the phase advances at the rate parameter + input."""

    def runs(speeds, frequencies):
        times = np.tile(0.25 * np.arange(50), len(speeds))
        speed, frequency = np.repeat(speeds, 50), np.repeat(frequencies, 50)
        phases = speed * times + 0.3 * np.sin(frequency * times) / frequency
        inputs = 0.3 * np.cos(frequency * times)
        labels = np.repeat(np.arange(len(speeds)), 50)
        return at_phases(phases, times=times, runs=labels, parameters=speed[:, None], inputs=inputs[:, None])

    return runs


@pytest.fixture(scope="session")
def driven(trained_modal, driven_runs):
    """With parameters and inputs."""
    train = driven_runs([0.8, 0.9, 1.0, 1.1, 1.2], [0.7, 1.3, 0.5, 1.1, 0.9])
    return kp.Forecaster.from_model(trained_modal, train)


@pytest.fixture(scope="session")
def torus(trained_modal, wave):
    """Two incommensurate rotations in the span of the vertices: more than ρ has room for."""
    times, vertices = 0.37 * np.arange(200), trained_modal.vertices
    directions = np.linalg.svd(vertices - vertices.mean(axis=0), full_matrices=False)[2][:4]
    phases = np.outer(times, [1, np.sqrt(2)])
    values = wave.values.mean(axis=0) + 3 * np.hstack([np.cos(phases), np.sin(phases)]) @ directions
    return kp.Snapshots(values, nodes=wave.nodes, cells=wave.cells, mass=wave.mass, times=times)


@pytest.fixture(scope="session")
def wide(trained_modal, torus):
    return kp.Forecaster.from_model(trained_modal, torus[:150])


@pytest.fixture(scope="session")
def swing(at_phases):
    """Back and forth through the same states, so that no state tells which way it is going."""
    times = 0.3 * np.arange(200)
    return at_phases(2 + np.sin(times), times=times)


@pytest.fixture(scope="session")
def swinging(trained_modal, swing):
    return kp.Forecaster.from_model(trained_modal, swing[:150])
