import keras
import numpy as np
import pytest
from keras import ops

from keras_pae.training.soap import Soap

STEPS = 320


def regression(optimizer_class, width=6):
    """The final loss of a linear one, whose inputs are correlated and of very different sizes."""
    random = np.random.default_rng(0)
    mixing = np.linalg.qr(random.normal(size=(6, 6)))[0] * np.geomspace(1, 1e-3, 6)[:, None]
    inputs = np.pad(random.normal(size=(50, 6)) @ mixing, [(0, 0), (0, width - 6)]).astype(np.float32)
    outputs = inputs @ random.normal(size=(width, 2)) + 1
    model = keras.Sequential([keras.Input((width,)), keras.layers.Dense(2, kernel_initializer="zeros")])
    optimizer = optimizer_class(keras.optimizers.schedules.CosineDecay(0.1, STEPS), beta_1=0.95, beta_2=0.99)
    model.compile(optimizer, lambda y, p: ops.log(ops.mean((y - p) ** 2)), steps_per_execution=STEPS)
    model.fit(np.tile(inputs, (STEPS, 1)), np.tile(outputs, (STEPS, 1)), 50, shuffle=False, verbose=0)
    return np.mean((model(inputs) - outputs) ** 2)


def test_it_solves_an_ill_conditioned_problem_that_slows_adam_in_stock_fit():
    adam = regression(keras.optimizers.Adam)
    assert adam < 1e-3
    assert regression(Soap) < 0.1 * adam
    assert regression(Soap, width=200) < 1e-3  # too wide to rotate


def test_before_its_first_refresh_it_is_adam_for_any_shapes_and_skips_a_missing_gradient():
    random, shapes = np.random.default_rng(0), [(3, 3, 2, 4), (4,), (), (70, 5), (7,), (2, 2)]
    gradients = [
        [keras.ops.array(random.normal(size=shape), "float32") for shape in shapes] for _ in range(3)
    ]
    results = []
    for optimizer in (Soap(0.1), keras.optimizers.Adam(0.1, 0.95, 0.99, epsilon=1e-12)):
        variables = [keras.Variable(np.ones(shape), dtype="float32") for shape in shapes]
        optimizer.build(variables)
        for step in gradients:
            optimizer.apply(step[:-1], variables[:-1])
        results.append(np.concatenate([variable.numpy().ravel() for variable in variables]))
    assert results[0] == pytest.approx(results[1], abs=1e-5)


def test_its_config_round_trips():
    copy = Soap.from_config(Soap(0.5, refresh_every=8, clipnorm=2.0).get_config())
    assert (float(copy.learning_rate), copy.refresh_every, copy.clipnorm) == (0.5, 8, 2.0)
