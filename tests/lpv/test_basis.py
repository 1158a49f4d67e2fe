import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp

from keras_pae import InputError, flows, lpv

X, H = np.linspace(-15, 15, 120, retstep=True)
# Transport to the right through a patch of growth: as in a wake, the adjoint lies upstream of the mode.
A = (
    sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(120, 120)) / H**2
    - 2 * sp.diags_array([-0.5, 0.5], offsets=[-1, 1], shape=(120, 120)) / H
    + sp.diags_array(1.3 - 0.03 * X**2)
)
B, C = np.exp(-((X[:, None] + 2) ** 2)), np.exp(-((X[None] - 5) ** 2))


def gain_error(basis):
    system = lpv.PolytopicLPV(np.zeros((1, 120)), lambda v: np.ones((len(v), 1)), lambda v: A)
    feedback = lpv.sdre_feedback(system.reduce(basis, inputs=B, outputs=C))
    exact = B.T @ scipy.linalg.solve_continuous_are(A.toarray(), B, C.T @ C, np.eye(1))
    return np.linalg.norm(feedback.gains[0] @ feedback.projection - exact) / np.linalg.norm(exact)


def test_it_finds_the_full_gain_where_pod_of_the_response_does_not():
    basis = lpv.control_basis([A], 16, frequencies=[0, 1, 3], inputs=B, outputs=C)
    np.testing.assert_allclose(basis @ basis.T, np.eye(16), atol=1e-12)
    step = scipy.linalg.expm(0.1 * A.toarray())
    response = np.hstack([np.linalg.matrix_power(step, k) @ B for k in range(100)])
    pod = np.linalg.svd(response)[0][:, :16].T
    error = gain_error(basis)
    assert error < 0.01 and gain_error(pod) > 5 * error


def test_it_holds_the_deviations_and_no_more_rows_than_there_are_directions():
    deviation = np.sin(3 * X)
    basis = lpv.control_basis([A], 100, frequencies=0, inputs=B, outputs=C, deviations=[deviation])
    assert len(basis) == 5
    np.testing.assert_allclose(basis.T @ (basis @ deviation), deviation, atol=1e-9)


def test_a_flows_basis_is_divergence_free_and_keeps_its_transfer_function():
    mesh = flows.channel_mesh(
        (0, 5, 0, 1), [(2 / 3, 0.5, 0.05)], lambda x: 0.04 + 0.3 * np.abs(x[:, 0] - 2 / 3)
    )
    flow = flows.cylinder_flow("single", mesh=mesh, reynolds=5, actuated=True)
    matrix = flow.jacobian(flow.steady()[0])
    operators = {"inputs": flow.inputs, "outputs": flow.outputs, "mass": flow.mass}
    basis = lpv.control_basis(
        [matrix], 80, frequencies=[0, 2, 4], constraint=flow.divergence, fixed=flow.fixed, **operators
    )
    np.testing.assert_allclose(basis @ flow.mass @ basis.T, np.eye(len(basis)), atol=1e-10)
    assert np.abs(flow.divergence @ basis.T).max() < 1e-9 and not basis[:, flow.fixed].any()
    full = flow.outputs @ flow.solver(3j * flow.mass - matrix).respond(flow.inputs)
    resolvent = np.linalg.inv(3j * np.eye(len(basis)) - basis @ matrix @ basis.T)
    reduced = flow.outputs @ basis.T @ resolvent @ basis @ flow.inputs
    assert np.linalg.norm(reduced - full) < 0.01 * np.linalg.norm(full)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"matrices": A}, r"pass one as \[A\]"),
        ({"matrices": A.toarray()}, r"pass one as \[A\]"),
        ({"matrices": [0 * A]}, "singular at the frequency 0"),
        ({"size": 0}, "size must be a whole number"),
        ({"inputs": B.T}, "inputs must have shape"),
        ({"inputs": 0 * B, "outputs": 0 * C}, "inputs and outputs are zero"),
        ({"fixed": [120]}, "fixed must list indices from 0 to 119"),
    ],
)
def test_bad_arguments_are_named(change, message):
    arguments = {"matrices": [A], "size": 4, "frequencies": [0], "inputs": B, "outputs": C}
    with pytest.raises(InputError, match=message):
        lpv.control_basis(**arguments | change)
