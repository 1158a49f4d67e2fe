"""The private names of TensorFlow still do what they are used for."""

import gc
import weakref

import tensorflow as tf

from keras_pae._support import frameworks


def test_a_function_knows_whether_xla_compiles_it():
    for compiled in (False, True):
        assert tf.function(lambda: tf.constant(frameworks.inside_xla()), jit_compile=compiled)() == compiled


def test_a_graph_with_a_custom_gradient_is_released():
    identity = tf.custom_gradient(lambda x: (x, lambda upstream: upstream))
    with frameworks.released_graphs():
        traced = tf.function(identity, autograph=False).get_concrete_function(tf.ones(1))
    graph = weakref.ref(traced.graph)
    del traced
    gc.collect()
    assert graph() is None
