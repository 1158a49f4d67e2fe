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
    kp.fit_stages(model, small_run, seed=0, epochs=(2, 0, 2), verbose=False)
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
    ],
)
def test_bad_arguments_are_named(small_flow, small_run, change, message):
    with pytest.raises(kp.InputError, match=message):
        flows.integrate(
            small_flow, **{"initial": small_run.values[0], "times": [0.1], "time_step": 0.1} | change
        )
