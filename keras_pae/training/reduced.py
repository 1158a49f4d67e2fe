"""The autoencoder's networks, cut after their costly part, for steps that need few operations."""

from dataclasses import replace
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_pae.layers.modified_softmax import FLOOR
from keras_pae.model import PolytopicAutoencoder
from keras_pae.training.examples import Examples


class ReducedNetworks:
    """A reduced input is the shortcut's modes, followed by the logits of the encoder's body.

    `latent` and `memberships` compute what the model's networks do, without their guards against huge inputs.
    """

    def __init__(self, model: PolytopicAutoencoder) -> None:
        self.head, self.shortcut = model.encoder.get_layer("head"), model.encoder.get_layer("shortcut")
        self.body = keras.Model(model.encoder.input, self.head.output)
        self.standardize, *self.dense_layers, self.softmax = model.clustering.layers

    def has_body(self) -> bool:
        return bool(self.head.kernel.numpy().any())

    def is_linear(self) -> bool:
        """Whether the encoder's logits are linear in its input, as stage 1 makes those of a new one."""
        return not (self.has_body() or self.shortcut.last_kernel.numpy().any())

    def reduce(self, inputs: Any) -> Any:
        return tf.concat([self.shortcut.modes(inputs), self.body(inputs)], axis=1)

    def reduced(self, examples: Examples) -> Examples:
        """The examples with reduced inputs. A body that has no effect is not run."""
        both = replace(examples, inputs=np.concatenate([examples.inputs, examples.origin[None]]))
        inputs = both.map(self.reduce if self.has_body() else self._reduce_without_body)
        return replace(examples, inputs=inputs[:-1], origin=inputs[-1])

    def latent(self, reduced: Any) -> Any:
        modes, logits = tf.split(reduced, [self.shortcut.n_modes, self.shortcut.outputs], axis=1)
        return self._onto_simplex(logits + self.shortcut.logits(modes))

    def memberships(self, latent: Any) -> Any:
        features = (latent - self.standardize.mean.value) * (1 / self.standardize.scale.value)
        for layer in self.dense_layers:
            features = layer.activation(tf.nn.bias_add(features @ layer.kernel.value, layer.bias.value))
        return self._onto_simplex(features)

    def _onto_simplex(self, logits: Any) -> Any:
        terms = logits * tf.tanh(self.softmax.sharpness * logits) + FLOOR
        return terms * tf.math.reciprocal(tf.reduce_sum(terms, axis=1, keepdims=True))

    def _reduce_without_body(self, inputs: Any) -> Any:
        logits = tf.tile(self.head.bias.value[None], (len(inputs), 1))
        return tf.concat([self.shortcut.modes(inputs), logits], axis=1)
