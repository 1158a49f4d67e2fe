import numpy as np
import pytest
import scipy.linalg

from keras_pae import InputError, lpv

TARGET = np.array([0.5, 0.3, 0.2])
INPUT_WEIGHT = np.array([[0.5, 0.1], [0.1, 2.0]])


@pytest.fixture(scope="module")
def systems():
    rng = np.random.default_rng(0)
    matrices, inputs, outputs = rng.normal(size=(3, 5, 5)), rng.normal(size=(5, 2)), rng.normal(size=(2, 5))
    return lpv.VertexSystems(matrices, inputs, outputs, basis=rng.normal(size=(5, 8)), target_weights=TARGET)


def exact_gain(systems, weights):
    """(m, n), from the Riccati equation at these weights."""
    matrix, cost = np.tensordot(weights, systems.A, 1), systems.C.T @ systems.C
    riccati = scipy.linalg.solve_continuous_are(matrix, systems.B, cost, INPUT_WEIGHT)
    return np.linalg.solve(INPUT_WEIGHT, systems.B.T @ riccati) @ systems.projection


def applied_gain(feedback, weights):
    return -feedback(np.eye(8), np.tile(weights, (8, 1))).T


def test_the_series_is_lqr_at_the_target_and_errs_by_the_square_of_the_distance(systems):
    feedback = lpv.sdre_feedback(systems, input_weight=INPUT_WEIGHT)
    lqr = exact_gain(systems, TARGET)
    np.testing.assert_allclose(applied_gain(feedback, TARGET), lqr, atol=1e-10)
    path = TARGET + np.outer([0.004, 0.002, 0.001], [1, -3, 2])
    series = [np.linalg.norm(applied_gain(feedback, point) - exact_gain(systems, point)) for point in path]
    constant = [np.linalg.norm(lqr - exact_gain(systems, point)) for point in path]
    np.testing.assert_allclose(-np.diff(np.log2(series)), 2, atol=0.05)
    np.testing.assert_allclose(-np.diff(np.log2(constant)), 1, atol=0.05)


def test_the_series_has_the_hand_computed_gains_of_a_scalar_system():
    # P(a) = a + √(a² + 16) is 8 at the centre a = 3, with the slope 1.6.
    feedback = lpv.sdre_feedback(lpv.VertexSystems([[[2.0]], [[4.0]]], [[1.0]]), state_weight=16)
    np.testing.assert_allclose(feedback.gains.ravel(), [6.4, 9.6])
    np.testing.assert_allclose(feedback([2.0], [0.25, 0.75]), [-17.6])
    assert not hasattr(feedback, "decay_rate")


def test_target_weights_move_the_expansion(systems):
    feedback = lpv.sdre_feedback(systems, input_weight=INPUT_WEIGHT, target_weights=[0, 1, 0])
    np.testing.assert_allclose(applied_gain(feedback, [0, 1, 0]), exact_gain(systems, [0, 1, 0]), atol=1e-9)


def test_interpolation_is_exact_at_its_anchors_and_improves_with_their_number(systems):
    path = TARGET + np.outer(np.linspace(0, 0.1, 41), [1, -3, 2])
    errors = []
    for count in (3, 9):
        feedback = lpv.interpolated_feedback(systems, path, n_anchors=count, input_weight=INPUT_WEIGHT)
        np.testing.assert_allclose(feedback.anchors[:3], path[[0, 40, 20]], atol=1e-12)
        for anchor in feedback.anchors:
            np.testing.assert_allclose(applied_gain(feedback, anchor), exact_gain(systems, anchor), atol=1e-9)
        errors.append(max(np.linalg.norm(applied_gain(feedback, w) - exact_gain(systems, w)) for w in path))
    assert errors[1] < errors[0] / 2


def test_repeated_weights_give_no_repeated_anchors(systems):
    feedback = lpv.interpolated_feedback(systems, [TARGET, [1, 0, 0], [1, 0, 0]])
    np.testing.assert_allclose(feedback.anchors, [TARGET, [1, 0, 0]])


def test_an_unstable_mode_out_of_reach_is_reported():
    systems = lpv.VertexSystems([np.diag([1.0, -3.0]), np.diag([1.0, 1.0])], [[1.0], [0.0]])
    with pytest.raises(lpv.InfeasibleError, match="at the target has no stabilising solution"):
        lpv.sdre_feedback(systems, target_weights=[0, 1])
    with pytest.raises(lpv.InfeasibleError, match="at row 1 of weights"):
        lpv.interpolated_feedback(systems, [[1, 0], [0, 1]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: lpv.sdre_feedback(s.A), "must be VertexSystems"),
        (lambda s: lpv.sdre_feedback(s, input_weight=0), "input_weight must be a positive number"),
        (lambda s: lpv.sdre_feedback(s, state_weight=-np.eye(5)), "state_weight .* semidefinite"),
        (lambda s: lpv.sdre_feedback(s, target_weights=[1, 1, 1]), "sum to one"),
        (lambda s: lpv.sdre_feedback(s)(np.ones(5), TARGET), "states must have shape"),
        (lambda s: lpv.sdre_feedback(s)(np.ones(8), [1, 0]), "weights must have shape"),
        (lambda s: lpv.interpolated_feedback(s, [[1, 0]]), r"weights must have shape \(T, 3\)"),
        (lambda s: lpv.interpolated_feedback(s, [TARGET], n_anchors=0), "n_anchors must be a whole number"),
    ],
)
def test_bad_arguments_are_named(systems, call, message):
    with pytest.raises(InputError, match=message):
        call(systems)
