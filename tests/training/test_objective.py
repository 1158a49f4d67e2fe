import numpy as np
import pytest
import tensorflow as tf

from keras_pae.layers.kronecker_convex_decoder import kronecker
from keras_pae.losses import ClusteringLoss
from keras_pae.training.examples import Examples
from keras_pae.training.objective import Objective
from keras_pae.training.problem import encoder_inputs
from keras_pae.training.reduced import Reducer
from keras_pae.training.router import Router

CLUSTERING_WEIGHT = 0.3


@pytest.mark.parametrize("anchored", [False, True])
def test_the_gradients_are_those_of_the_keras_layers(trained_modal, wave, anchored):
    model = trained_modal
    random, inputs = np.random.default_rng(0), encoder_inputs(model, wave.values[:21])
    vertices = tf.Variable(random.normal(size=(9, 6)), dtype="float32")
    targets, weights = random.normal(size=(20, 6)).astype("f"), random.uniform(0.5, 2, 20).astype("f")
    labels = np.eye(4, 3, dtype="f")[random.integers(4, size=20)]

    router = Router(model, clustered=True)
    batch = Reducer(model).reduced(Examples(inputs[:20], targets, weights, inputs[20], labels))
    losses, of_logits = Objective(router, vertices, None, anchored, CLUSTERING_WEIGHT).differentiate(
        batch, None
    )

    variables = [weight.variable for weight in router.weights] + [model.encoder.get_layer("head").bias]
    with tf.GradientTape() as tape:
        latent = model.encoder(inputs)
        memberships = model.clustering(latent)
        coefficients = kronecker(memberships, latent)
        states = (coefficients[:20] - float(anchored) * coefficients[20]) @ vertices
        loss = tf.reduce_mean(weights * tf.norm(states - targets, axis=1))
        entropy = ClusteringLoss()(labels, memberships[:20])
        objective = tf.math.log(loss) + CLUSTERING_WEIGHT * entropy
    np.testing.assert_allclose(losses, [loss, entropy], rtol=1e-4)
    found = [weight.gradient for weight in router.weights] + [of_logits.sum(axis=1)]
    for gradient, expected in zip(found, tape.gradient(objective, variables), strict=True):
        np.testing.assert_allclose(gradient, expected, atol=2e-3 * np.abs(expected).max())
