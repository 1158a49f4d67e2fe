import keras
import numpy as np
import tensorflow as tf

from keras_pae.training.optimizers import FlatAdam, Soap, schedule


def final_loss(kind):
    """Of a linear regression whose inputs are correlated and of very different sizes."""
    random = np.random.default_rng(0)
    mixing = np.linalg.qr(random.normal(size=(6, 6)))[0] * np.geomspace(1, 1e-3, 6)[:, None]
    inputs = (random.normal(size=(50, 6)) @ mixing).astype(np.float32)
    outputs = inputs @ random.normal(size=(6, 2)).astype(np.float32) + 1
    layer = keras.layers.Dense(2, kernel_initializer="zeros")
    layer.build(inputs.shape)
    optimizer = kind(0.1, layer.weights, decay=0)

    @tf.function
    def step(factor):
        with tf.GradientTape() as tape:
            loss = tf.reduce_mean((layer(inputs) - outputs) ** 2)
            objective = tf.math.log(loss)
        optimizer.step(tape, objective, factor)
        return loss

    for count, factor in enumerate(schedule(320)):
        loss = step(tf.constant(factor))
        if kind is Soap and count % 16 == 15:
            optimizer.refresh()
    return float(loss)


def test_soap_solves_an_ill_conditioned_problem_that_slows_adam():
    adam = final_loss(FlatAdam)
    assert adam < 1e-3
    assert final_loss(Soap) < 0.1 * adam
