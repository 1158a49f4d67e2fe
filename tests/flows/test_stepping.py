import numpy as np
import pytest

import keras_pae as kp
from keras_pae import flows
from keras_pae.errors import DivergenceError


def divergence(flow, velocities):
    """The largest entry of J v, relative to the terms that cancel in it."""
    return np.abs(flow.divergence @ velocities.T).max() / (abs(flow.divergence) @ np.abs(velocities).T).max()


def test_snapshots_are_divergence_free_and_keep_the_boundary_values(small_flow, small_run):
    assert np.abs(small_run.values[-1] - small_run.values[0]).max() > 0.1
    assert divergence(small_flow, small_run.values) < 1e-12
    assert (small_run.values[:, small_flow.fixed] == small_flow.boundary_values()).all()


def test_a_trained_models_vertices_inherit_both(small_flow, small_run):
    model = kp.PolytopicAutoencoder.from_snapshots(small_run, latent_dim=3, n_clusters=2, encoder="modal")
    kp.fit_stages(model, small_run, seed=0, epochs=(0, 0, 1), verbose=False)
    vertices = model.vertices.astype(np.float64)
    assert np.ptp(vertices, axis=0).max() > 0.1
    assert divergence(small_flow, vertices) < 1e-6
    assert np.abs(vertices[:, small_flow.fixed] - small_flow.boundary_values()).max() < 1e-6


def test_uneven_times_give_the_same_flow(small_flow, small_run):
    start = small_run.values[10]
    uneven = flows.integrate(small_flow, start, [0.2013, 0.25, 0.333, 0.4], time_step=0.005, initial_time=0.2)
    change = np.linalg.norm(small_run.values[20] - start)
    assert np.linalg.norm(uneven.values[-1] - small_run.values[20]) < 0.01 * change


def test_convecting_replaces_the_wind(small_flow):
    stokes, _ = small_flow.stokes()
    still = flows.integrate(small_flow, stokes, [0.05], time_step=0.01, convecting=np.zeros_like)
    np.testing.assert_allclose(still.values[0], stokes, atol=1e-10)
    same, full = (
        flows.integrate(small_flow, stokes, [0.05], time_step=0.01, convecting=wind)
        for wind in (np.copy, None)
    )
    np.testing.assert_array_equal(same.values, full.values)


def test_a_blow_up_stops_with_advice(small_flow):
    flow = flows.cylinder_flow("single", mesh=(small_flow.nodes, small_flow.cells), reynolds=1e5)
    with pytest.raises(DivergenceError, match=r"blew up at t = .*--time-step 0\.05"):
        flows.integrate(flow, flow.stokes()[0], [50], time_step=0.1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"initial": np.zeros(3)}, "initial must be one velocity"),
        ({"times": [0.2, 0.1]}, "increasing"),
        ({"times": []}, "non-empty"),
        ({"initial_time": 1.0}, "before the initial time"),
        ({"time_step": -1.0}, "time_step must be a finite number above 0"),
        ({"time_step": 1e-15}, "pass a longer one"),
        ({"convecting": lambda v: v[None]}, "convecting's result"),
        ({"inputs": np.sin}, "need a flow with jets"),
    ],
)
def test_bad_arguments_are_named(small_flow, small_run, change, message):
    with pytest.raises(kp.InputError, match=message):
        flows.integrate(
            small_flow, **{"initial": small_run.values[0], "times": [0.1], "time_step": 0.1} | change
        )


def test_a_closed_loop_is_of_second_order_and_its_inputs_are_recorded(actuated, steady):
    sensor = np.linalg.norm(actuated.nodes - (0.8, 0.55), axis=1).argmin()

    def feedback(time, velocity):
        return np.array([5, -5]) * (velocity - steady)[sensor]

    def signal(time):
        return np.array([1, 0]) * np.sin(8 * time) ** 2

    coarse, middle, fine = (
        flows.integrate(actuated, steady, [0, 0.2], time_step=step, inputs=signal, feedback=feedback)
        for step in (0.005, 0.0025, 0.00125)
    )
    errors = [np.linalg.norm(a.values - b.values) for a, b in ((coarse, middle), (middle, fine))]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.25)
    fed_back = feedback(0.2, fine.values[1])
    assert np.abs(fed_back).min() > 0.05
    np.testing.assert_allclose(fine.inputs, [[0, 0], signal(0.2) + fed_back], atol=1e-3)


def test_until_ends_a_run_at_a_snapshot(small_flow, small_run):
    run = flows.integrate(
        small_flow, small_run.values[0], small_run.times, time_step=0.005, until=lambda t, v: t > 0.05
    )
    np.testing.assert_array_equal(run.values, small_run.values[:4])
    np.testing.assert_array_equal(run.times, small_run.times[:4])
    assert run.inputs is None


@pytest.mark.parametrize(
    ("control", "error", "message"),
    [
        ({"inputs": np.ones(2)}, kp.InputError, r"inputs must be a function of \(t\)"),
        ({"inputs": lambda t: 1.0}, kp.InputError, "inputs must return 2 values"),
        ({"feedback": lambda t, v: [np.nan, 0]}, DivergenceError, "feedback returned NaN"),
    ],
)
def test_bad_control_is_named(actuated, steady, control, error, message):
    with pytest.raises(error, match=message):
        flows.integrate(actuated, steady, [0.01], time_step=0.01, **control)
