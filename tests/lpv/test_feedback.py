import numpy as np
import pytest
import scipy.linalg

from keras_pae import InputError, lpv

A = np.array([[[0, 1], [1, 0]], [[0, 1], [6, 1]], [[0, 2], [-3, 0.5]]], float)
B = np.array([[0.0], [1.0]])


def test_one_vertex_gives_lqr():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(4, 4)), rng.normal(size=(4, 2))
    states, inputs = np.diag([1.0, 2, 3, 4]), np.array([[0.5, 0.1], [0.1, 2]])
    feedback = lpv.scheduled_feedback(lpv.VertexSystems([a], b), state_weight=states, input_weight=inputs)
    expected = np.linalg.solve(inputs, b.T @ scipy.linalg.solve_continuous_are(a, b, states, inputs))
    np.testing.assert_allclose(feedback.gains[0], expected, atol=0.02)


@pytest.mark.parametrize(("time_unit", "input_unit"), [(1, 1), (1e4, 1e-3), (1e-4, 1e3)])
def test_the_certificate_holds_under_any_switching(time_unit, input_unit):
    a, b = A * time_unit, B * time_unit * input_unit
    feedback = lpv.scheduled_feedback(
        lpv.VertexSystems(a, b), decay_rate=time_unit / 2, input_weight=input_unit**2
    )
    assert feedback.decay_rate > time_unit / 2 and np.linalg.eigvalsh(feedback.lyapunov)[0] > 0
    assert np.ptp(feedback.gains, axis=0).max() > 0.1 * np.abs(feedback.gains).max()
    rng, x, step = np.random.default_rng(0), np.array([1.0, -1.0]), 0.05 / time_unit
    for weights in rng.dirichlet(np.full(3, 0.2), size=100):
        closed = np.tensordot(weights, a, 1) + b @ feedback(np.eye(2), [weights] * 2).T
        x, before = scipy.linalg.expm(step * closed) @ x, x @ feedback.lyapunov @ x
        assert x @ feedback.lyapunov @ x <= before * np.exp(-2 * feedback.decay_rate * step)


@pytest.mark.parametrize(
    ("a", "b", "rate"),
    [
        ([np.diag([1.0, 1.0])], B, 0),  # an unstable mode out of reach
        ([np.diag([-1.0, 1.0])], B, 2),  # a stable one, but too slow
        ([[[-1, 9], [0, -1]], [[-1, 0], [9, -1]]], 0 * B, 0),  # stable vertices with an unstable mean
    ],
)
def test_infeasibility_is_reported(a, b, rate):
    with pytest.raises(lpv.InfeasibleError, match="infeasible.*no common quadratic Lyapunov function"):
        lpv.scheduled_feedback(lpv.VertexSystems(a, b), decay_rate=rate)


def test_the_solvers_word_is_not_taken(monkeypatch):
    monkeypatch.setattr(
        lpv.feedback, "solve_vertex_lmis", lambda *_: ("optimal", np.eye(2), np.zeros((3, 1, 2)))
    )
    with pytest.raises(lpv.InfeasibleError, match="solver status: optimal"):
        lpv.scheduled_feedback(lpv.VertexSystems(A, B))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"decay_rate": -1}, "decay_rate"),
        ({"state_weight": np.diag([1, -1])}, "state_weight must be a positive"),
        ({"input_weight": np.eye(2)}, "input_weight must have shape"),
        ({"systems": A}, "must be VertexSystems"),
        ({"systems": lpv.VertexSystems(np.zeros((9, 200, 200)), np.ones((200, 1)))}, "use fewer states"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        lpv.scheduled_feedback(**{"systems": lpv.VertexSystems(A, B)} | arguments)
