import keras
import numpy as np
import tensorflow as tf

from keras_pae.training.backprop import Dense, Weight
from keras_pae.training.optimizers import FlatAdam, Soap, schedule

RATE, STEPS = 0.1, 320


def regression():
    """A linear one, whose inputs are correlated and of very different sizes."""
    random = np.random.default_rng(0)
    mixing = np.linalg.qr(random.normal(size=(6, 6)))[0] * np.geomspace(1, 1e-3, 6)[:, None]
    inputs = (random.normal(size=(50, 6)) @ mixing).astype(np.float32)
    layer = keras.layers.Dense(2, kernel_initializer="zeros")
    layer.build(inputs.shape)
    return layer, inputs, inputs @ random.normal(size=(6, 2)).astype(np.float32) + 1


def loss_of_adam():
    layer, inputs, outputs = regression()
    optimizer = FlatAdam(RATE, layer.weights, decay=0)

    @tf.function
    def step(factor):
        with tf.GradientTape() as tape:
            loss = tf.reduce_mean((layer(inputs) - outputs) ** 2)
            objective = tf.math.log(loss)
        optimizer.step(tape, objective, factor)
        return loss

    return [float(step(tf.constant(factor))) for factor in schedule(STEPS)][-1]


def loss_of_soap():
    layer, inputs, outputs = regression()
    weights = [Weight(variable) for variable in layer.weights]
    dense, optimizer = Dense(*weights), Soap(weights, decay=0)
    for factor in schedule(STEPS).tolist():
        misses = dense.forward(inputs.T) - outputs.T
        dense.backward(2 * misses / np.sum(misses**2))
        optimizer.step(weights, RATE * factor)
    return np.mean(misses**2)


def test_soap_solves_an_ill_conditioned_problem_that_slows_adam():
    adam = loss_of_adam()
    assert adam < 1e-3
    assert loss_of_soap() < 0.1 * adam
