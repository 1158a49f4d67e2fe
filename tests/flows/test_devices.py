import numpy as np
import pytest

from keras_pae import InputError, flows


def test_idle_jets_leave_the_flow_as_it_was(small_flow, steady):
    assert np.abs(steady - small_flow.steady()[0]).max() < 1e-4


def test_each_jet_blows_its_profile_and_its_flux_leaves_the_channel(actuated, steady):
    blown = flows.integrate(actuated, steady, [0.01], time_step=0.005, inputs=lambda t: [0.3, 0]).values[0]
    in_slot = actuated.jet_profiles.any(axis=1)
    np.testing.assert_allclose(blown[in_slot], 0.3 * actuated.jet_profiles[in_slot, 0], atol=1e-4)

    x, y = actuated.nodes.T
    for load, side in zip(actuated.inputs.T, (1, -1), strict=True):
        along, across = load.reshape(2, -1).sum(axis=1)
        assert np.degrees(np.arctan2(across, along)) == pytest.approx(side * 52.5, abs=0.5)
    outlet = np.flatnonzero(x == 5)[np.argsort(y[x == 5])]
    gain = (blown - steady)[outlet]
    flux = np.diff(y[outlet][::2]) @ (gain[:-1:2] + 4 * gain[1::2] + gain[2::2]) / 6
    assert flux == pytest.approx(0.3 * 0.05 * np.radians(15), rel=0.05)  # this cylinder is a coarse polygon


def test_the_input_operator_predicts_the_solvers_response(actuated, steady):
    frequency, amplitudes = 6.0, np.array([1e-3, -2e-3])
    resolvent = actuated.solver(1j * frequency * actuated.mass - actuated.jacobian(steady))
    response = resolvent.respond(actuated.inputs) @ amplitudes
    times = np.linspace(0, 1, 5)
    run = flows.integrate(
        actuated,
        steady + response.real,
        times,
        time_step=0.005,
        inputs=lambda t: amplitudes * np.cos(frequency * t),
    )
    expected = np.outer(np.exp(1j * frequency * times), response).real
    assert np.linalg.norm(run.values - steady - expected) < 0.005 * np.linalg.norm(expected)
    outputs, predicted = (actuated.outputs @ states.T for states in (run.values - steady, expected))
    assert np.linalg.norm(outputs - predicted) < 0.02 * np.linalg.norm(predicted)
    np.testing.assert_allclose(run.inputs, np.outer(np.cos(frequency * times), amplitudes), atol=1e-15)


def test_the_outputs_are_means_over_the_three_boxes(actuated):
    x, y = actuated.nodes.T
    edges = np.linspace(0.3, 0.7, 4)
    expected = np.r_[2.05 * (edges[:-1] + edges[1:]) / 2, np.diff(edges**3) / 3 / np.diff(edges)]
    np.testing.assert_allclose(actuated.outputs @ np.r_[x * y, y**2], expected, rtol=1e-4)


def test_the_mirror_reflects_a_quadratic_field_exactly(actuated):
    x, y = actuated.nodes.T
    mirrored = actuated.mirror() @ np.r_[x * y, y**2]
    np.testing.assert_allclose(mirrored, np.r_[x * (1 - y), -((1 - y) ** 2)], atol=1e-11)


def test_the_coefficient_is_exact_for_deviations_and_the_jacobian_is_their_derivative(actuated, steady):
    def drift(velocity):
        return -(actuated.diffusion @ velocity + actuated.convect(velocity, velocity))

    base, change = steady + np.random.default_rng(0).normal(size=(2, len(steady)))
    exact = actuated.coefficient(base, about=steady) @ (base - steady)
    np.testing.assert_allclose(exact, drift(base) - drift(steady), atol=1e-10)
    slope = (drift(base + change) - drift(base - change)) / 2
    np.testing.assert_allclose(actuated.jacobian(base) @ change, slope, atol=1e-10)


def floor_jet(points):
    return np.outer((points[:, 1] == 0) & (points[:, 0] < 0.3), [0, 1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"outflow": None}, "jets need an outflow"),
        ({"jets": [np.zeros_like]}, "jet 0 is zero on every wall"),
        ({"jets": [floor_jet, lambda x: x[:, 0]]}, "jet 1 must return finite velocities"),
        ({"boundary": lambda x, t: np.ones_like(x)}, "a wall at rest"),
        ({"probes": [(0.5, 1.5, 0, 0.1)]}, "reaches outside the mesh"),
        ({"probes": [(2, 3, 0, 0.1)]}, "reaches outside the mesh"),
        ({"probes": [(0.5, 0.4, 0, 1)]}, "must be a box"),
        ({}, "not symmetric about the line y = 0.5"),
    ],
)
def test_bad_devices_are_named(change, message):
    mesh = flows.channel_mesh((0, 1, 0, 1), [(0.5, 0.3, 0.15)], lambda x: 0.15)
    arguments = {"boundary": lambda x, t: 0 * x, "outflow": lambda x: x[:, 0] == 1, "jets": [floor_jet]}
    with pytest.raises(InputError, match=message):
        flows.NavierStokes(*mesh, viscosity=1, **arguments | change).mirror()


def test_a_jet_alone_can_drive_a_flow_from_rest():
    flow = flows.NavierStokes(
        *flows.channel_mesh((0, 1, 0, 1), [], lambda x: 0.2),
        viscosity=1,
        boundary=lambda x, t: 0 * x,
        outflow=lambda x: x[:, 0] == 1,
        jets=[floor_jet],
    )
    run = flows.integrate(flow, np.zeros(flow.mass.shape[0]), [0.1], time_step=0.05, inputs=lambda t: 2)
    assert run.values.max() == pytest.approx(2, rel=0.2)


def test_the_double_cylinder_has_no_jets():
    with pytest.raises(InputError, match='only the "single" cylinder has jets'):
        flows.cylinder_flow("double", actuated=True)
