import sys

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

import keras_pae as kp
from keras_pae import flows, lpv

N = 12
rng = np.random.default_rng(0)
STATES = rng.normal(size=(30, N)) + 1
MASS, INPUTS, OUTPUTS = np.diag(rng.uniform(1, 2, N)), rng.normal(size=(N, 2)), rng.normal(size=(3, N))


def burgers(v):
    n = len(v)
    return sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n)) - sp.diags_array(
        v
    ) @ sp.eye_array(n, k=1)


def from_pod(r=3, centered=False):
    pod = kp.POD.from_snapshots(kp.Snapshots(STATES, mass=MASS), latent_dim=r, centered=centered)
    return pod, lpv.PolytopicLPV.from_pod(pod, STATES, burgers)


def assert_lemma(model, states):
    for weights, reconstruction in zip(model.schedule(states), model.reconstruct(states), strict=True):
        assert weights.min() >= 0
        exact = burgers(reconstruction).toarray()
        assert abs(model.matrix(weights) - exact).max() < 1e-14 * abs(exact).max()


def test_lemma_for_an_autoencoder(trained, wave):
    model, states = lpv.PolytopicLPV.from_model(trained, burgers), wave.values[::25]
    assert len(model.matrices) == 3 * 3 and all(map(sp.issparse, model.matrices))
    np.testing.assert_allclose(model.reconstruct(states), trained.decode(trained.encode(states)), atol=1e-5)
    assert_lemma(model, states)


@pytest.mark.parametrize("centered", [False, True])
def test_lemma_for_the_pod_box(centered):
    pod, model = from_pod(centered=centered)
    assert len(model.matrices) == 2**3
    np.testing.assert_allclose(model.reconstruct(STATES), pod.predict(STATES), atol=1e-12)
    assert_lemma(model, np.vstack([STATES[:3], 50 * STATES[:3]]))


def test_one_state_gives_one_row():
    _, model = from_pod()
    np.testing.assert_allclose(model.schedule(STATES[4]), model.schedule(STATES)[4])
    assert model.reconstruct(STATES[4]).shape == (N,)


def test_reduction_leaves_a_residual_orthogonal_to_any_basis():
    _, model = from_pod()
    basis, x, u, weights = (
        rng.normal(size=(5, N)),
        rng.normal(size=5),
        rng.normal(size=2),
        model.schedule(STATES[0]),
    )
    small = model.reduce(basis, inputs=sp.csr_matrix(INPUTS), outputs=OUTPUTS, mass=MASS)
    rate = np.tensordot(weights, small.A, 1) @ x + small.B @ u
    residual = MASS @ (rate @ basis) - model.matrix(weights) @ (x @ basis) - INPUTS @ u
    np.testing.assert_allclose(basis @ residual, 0, atol=1e-11)
    np.testing.assert_allclose(small.C @ x, OUTPUTS @ (x @ basis))
    np.testing.assert_allclose(small.projection @ (x @ basis), x)


def test_a_flow_reduces_about_its_steady_state_without_the_pressure():
    mesh = flows.channel_mesh((0, 5, 0, 1), [(2 / 3, 0.5, 0.15)], lambda x: 0.2)
    flow = flows.cylinder_flow("single", mesh=mesh, reynolds=2)
    steady, _ = flow.steady()
    data = flows.integrate(flow, flow.stokes()[0], np.arange(101) * 1e-3, time_step=5e-4)
    pod = kp.POD.from_snapshots(data, latent_dim=4, centered=True)
    model = lpv.PolytopicLPV.from_pod(pod, data, lambda v: flow.coefficient(v, about=steady))
    basis = kp.POD.from_snapshots(kp.Snapshots(data.values - steady, mass=flow.mass), latent_dim=5).modes
    small = model.reduce(basis, inputs=np.ones((len(steady), 1)), mass=flow.mass)
    before, now, after = (data.values[49:52] - steady) @ small.projection.T
    rate = np.tensordot(model.schedule(data.values[50]), small.A, 1) @ now
    assert np.linalg.norm(rate - (after - before) / 2e-3) < 2e-3 * np.linalg.norm(rate)


@pytest.fixture
def small():
    pod, model = from_pod()
    return model.reduce(pod.modes, inputs=INPUTS, outputs=OUTPUTS, mass=MASS)


def test_files_hold_the_systems(small, tmp_path):
    small.save(tmp_path / "s.npz")
    small.save(tmp_path / "s.mat")
    with np.load(tmp_path / "s.npz") as plain:
        matlab = scipy.io.loadmat(tmp_path / "s.mat")
        assert sorted(plain.files) == ["A", "B", "C", "D", "basis", "projection"]
        for name in ("B", "C", "basis", "projection"):
            np.testing.assert_array_equal(plain[name], getattr(small, name))
            np.testing.assert_array_equal(matlab[name], getattr(small, name))
        np.testing.assert_array_equal(plain["A"], small.A)
        np.testing.assert_array_equal(matlab["A"][:, :, 5], small.A[5])
    with pytest.raises(kp.InputError, match="already exists"):
        small.save(tmp_path / "s.mat")
    with pytest.raises(kp.InputError, match=".npz or .mat"):
        small.save(tmp_path / "s.txt")


def test_python_control_gets_each_vertex(small):
    pytest.importorskip("control")
    systems = small.to_control()
    assert len(systems) == 8
    np.testing.assert_allclose(
        systems[5](2j), small.C @ np.linalg.solve(2j * np.eye(3) - small.A[5], small.B)
    )


def test_missing_python_control_names_the_extra(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(ImportError, match=r"keras-pae\[control\]"):
        small.to_control()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda pod, model: model.schedule(STATES.T), r"shape \(T, 12\) or \(12,\)"),
        (lambda pod, model: model.schedule(STATES * np.nan), "NaN"),
        (lambda pod, model: model.matrix([1.0]), r"weights must have shape \(8,\)"),
        (lambda pod, model: model.reduce(STATES[[0, 0]], inputs=INPUTS), "linearly dependent"),
        (lambda pod, model: model.reduce(pod.modes, inputs=INPUTS.T), r"inputs must have shape \(12, m\)"),
        (lambda pod, model: lpv.PolytopicLPV.from_model(pod, burgers), "from_pod"),
        (
            lambda pod, model: lpv.PolytopicLPV(STATES[:2], lambda v: [[2, -1]], burgers).schedule(STATES[0]),
            "not negative",
        ),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(kp.InputError, match=message):
        call(*from_pod())


def test_a_model_with_a_target_has_the_true_linearisation_there():
    mesh = flows.channel_mesh((0, 5, 0, 1), [(2 / 3, 0.5, 0.05)], lambda x: 0.2)
    flow = flows.cylinder_flow("single", mesh=mesh, reynolds=2, actuated=True)
    steady, _ = flow.steady()
    data = flows.integrate(flow, flow.stokes()[0], np.arange(30) * 0.01, time_step=0.01)
    model = kp.PolytopicAutoencoder.from_snapshots(data, 3, 2, encoder="modal", target=steady)
    kp.fit_stages(model, data, seed=0, epochs=(0, 0, 1), verbose=False)
    system = lpv.PolytopicLPV.from_model(model, lambda v: flow.coefficient(v, about=steady))

    basis = kp.POD.from_snapshots(kp.Snapshots(data.values - steady, mass=flow.mass), latent_dim=4).modes
    small = system.reduce(basis, inputs=flow.inputs, mass=flow.mass)
    exact = basis @ flow.jacobian(steady) @ basis.T
    variation = np.abs(small.A - exact).max()
    assert variation > 0.01
    assert np.abs(np.tensordot(small.target_weights, small.A, 1) - exact).max() < 1e-4 * variation


def test_the_target_of_a_pod_box_is_zero_unless_it_is_given():
    pod, model = from_pod()
    moved = lpv.PolytopicLPV.from_pod(pod, STATES, burgers, target=STATES[3])
    for system, target in ((model, np.zeros(N)), (moved, STATES[3])):
        weights = system.reduce(pod.modes, inputs=INPUTS).target_weights
        np.testing.assert_allclose(weights, model.schedule(target))
