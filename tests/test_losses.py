import numpy as np
import pytest
import tensorflow as tf
from scipy import sparse

from keras_pae.losses import ClusteringLoss, MNormLoss

MASS = sparse.diags([1.0, 4.0, 1.0], [-1, 0, 1], (6, 6), format="csr")


def loss_and_gradient(loss, y_true, y_pred):
    y_pred = tf.constant(y_pred, tf.float32)
    with tf.GradientTape() as tape:
        tape.watch(y_pred)
        value = loss(y_true, y_pred)
    return float(value), tape.gradient(value, y_pred).numpy()


@pytest.mark.parametrize("scale", [1e-25, 1.0, 1e30])
def test_m_norm_is_the_mean_of_norms_in_any_units(scale):
    errors = np.random.default_rng(0).normal(size=(4, 6))
    norms = np.sqrt(np.sum(errors * (errors @ MASS), axis=1))
    value, gradient = loss_and_gradient(MNormLoss(MASS), np.zeros((4, 6)), scale * errors)
    assert value == pytest.approx(scale * norms.mean(), rel=1e-5, abs=0)
    np.testing.assert_allclose(gradient, errors @ MASS / norms[:, None] / 4, atol=1e-6)


def test_m_norm_has_gradient_zero_at_zero():
    value, gradient = loss_and_gradient(MNormLoss(MASS), np.ones((2, 6)), np.ones((2, 6)))
    assert value == 0
    assert not gradient.any()


def test_m_norm_config_keeps_the_mass():
    assert (MNormLoss.from_config(MNormLoss(MASS).get_config()).mass != MASS).nnz == 0
    assert MNormLoss.from_config(MNormLoss().get_config()).mass is None


def test_bad_mass_matrices():
    with pytest.raises(ValueError, match="symmetric"):
        MNormLoss(sparse.triu(MASS))
    with pytest.raises(ValueError, match="diagonal"):
        MNormLoss(-MASS)
    with pytest.raises(ValueError, match="6 rows but a state has 3"):
        MNormLoss(MASS)(np.ones((2, 3)), np.ones((2, 3)))


def test_clustering_loss_averages_over_labelled_snapshots_only():
    labels = np.float32([[1, 0], [0, 0], [0, 1]])
    value, gradient = loss_and_gradient(ClusteringLoss(), labels, [[0.5, 0.5], [0.9, 0.1], [0.75, 0.25]])
    assert value == pytest.approx(-(np.log(0.5) + np.log(0.25)) / 2)
    assert not gradient[1].any()


def test_clustering_loss_stays_finite_without_labels_and_at_exact_zeros():
    assert loss_and_gradient(ClusteringLoss(), np.zeros((1, 2)), [[0.0, 1.0]])[0] == 0
    value, gradient = loss_and_gradient(ClusteringLoss(), np.float32([[1, 0]]), [[0.0, 1.0]])
    assert np.isfinite([value, *gradient[0]]).all()


def test_xla_gives_the_same_norm_and_gradient(wave):
    loss = MNormLoss(wave.mass)
    states, guesses = tf.constant(wave.values[:4], "float32"), tf.constant(wave.values[4:8], "float32")

    def measure():
        with tf.GradientTape() as tape:
            tape.watch(guesses)
            value = loss(states, guesses)
        return value, tape.gradient(value, guesses)

    for compiled, plain in zip(tf.function(measure, jit_compile=True)(), measure(), strict=True):
        np.testing.assert_allclose(compiled, plain, rtol=1e-4, atol=1e-8)
