"""The ways from a stage's inputs through the model's own layers to α and ρ."""

from dataclasses import replace
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_pae.model import networks
from keras_pae.training.examples import Examples
from keras_pae.training.labels import nearest_labels

STEPS = 64
CAE_STEPS = 8  # through the shortcut, a CAE starts close to its optimum, which is POD's plane


class Route:
    """Through the whole encoder, and then the clustering network. Without one, α is 1, as in a CAE.

    Attributes:
        networks: Those whose weights belong to the stage's state.
        runs_body: Whether every step runs the encoder's body, which is what makes a step costly.
        steps: Of an epoch in the default recipe, unless it takes more to pass the training set.
    """

    runs_body = True

    def __init__(self, encoder: keras.Model, clustering: keras.Model | None, steps: int = STEPS) -> None:
        self.encoder, self.clustering, self.steps = encoder, clustering, steps
        self.networks = [encoder] if clustering is None else [encoder, clustering]

    def weights(self) -> list[Any]:
        """Those of the networks, without a closed shortcut's: an encoder with one is the paper's."""
        shortcut = networks.shortcut_of(self.encoder)
        unused = set() if shortcut is None or shortcut.is_open else set(map(id, shortcut.weights))
        return [weight for network in self.networks for weight in network.weights if id(weight) not in unused]

    def prepare(self, examples: Examples) -> Examples:
        """The examples with the inputs that a step reads."""
        return examples

    def mixes_after_preparing(self) -> bool:
        """Whether `prepare` is affine, so that mixup may follow it instead of coming first."""
        return True

    def __call__(self, inputs: Any, training: bool) -> tuple[Any, Any, list[Any]]:
        """α, ρ, and the terms of the layers' regularisers."""
        latent, penalties = self._encode(inputs, training)
        if self.clustering is None:
            return tf.ones_like(latent[:, :1]), latent, penalties
        return self.clustering(latent, training=training), latent, penalties + self.clustering.losses

    def _encode(self, inputs: Any, training: bool) -> tuple[Any, list[Any]]:
        return self.encoder(inputs, training=training), self.encoder.losses


class CachedRoute(Route):
    """Past the encoder's body, whose logits are computed beforehand, as in transfer learning.

    An input is the shortcut's POD coordinates, followed by those logits.
    """

    runs_body = False

    def __init__(self, encoder: keras.Model, clustering: keras.Model | None) -> None:
        super().__init__(encoder, clustering, CAE_STEPS if clustering is None else STEPS)
        self.shortcut, self.body = networks.shortcut_of(encoder), networks.body_of(encoder)

    def prepare(self, examples: Examples) -> Examples:
        both = replace(examples, inputs=np.concatenate([examples.inputs, examples.origin[None]]))
        if networks.uses_body(self.encoder):
            inputs = both.map(self.body)
        else:
            inputs = np.tile(self.encoder.get_layer("head").bias.numpy(), (len(both), 1))
        if self.shortcut is not None:
            modes = both.inputs.reshape(len(both), -1) @ self.shortcut.projection.numpy()
            inputs = np.hstack([modes, inputs])
        return replace(examples, inputs=inputs[:-1], origin=inputs[-1])

    def mixes_after_preparing(self) -> bool:
        return not networks.uses_body(self.encoder)

    def _encode(self, inputs: Any, training: bool) -> tuple[Any, list[Any]]:
        softmax = self.encoder.layers[-1]
        if self.shortcut is None:
            return softmax(inputs), []
        modes, body_logits = tf.split(inputs, [self.shortcut.n_modes, -1], axis=1)
        return softmax(body_logits + self.shortcut.logits(modes)), self.shortcut.losses


class LabelRoute(Route):
    """Stage 2's: ρ is computed beforehand, and α is the unit vector of its nearest centroid."""

    runs_body = False

    def __init__(self, encoder: keras.Model, centroids: np.ndarray) -> None:
        super().__init__(encoder, None, steps=1)
        self.networks, self.centroids = [], centroids

    def prepare(self, examples: Examples) -> Examples:
        latent = examples.map(networks.without_unused_body(self.encoder))
        inputs = np.hstack([nearest_labels(latent, self.centroids), latent])
        return replace(examples, inputs=inputs)

    def __call__(self, inputs: Any, training: bool) -> tuple[Any, Any, list[Any]]:
        memberships, latent = tf.split(inputs, self.centroids.shape, axis=1)
        return memberships, latent, []


def choose_route(encoder: keras.Model, clustering: keras.Model | None, fast: bool) -> tuple[Route, list[Any]]:
    """The cheapest route on which the encoder can learn, and the variables that learn on it."""
    shortcut, route = networks.shortcut_of(encoder), Route(encoder, clustering)
    learning = [weight for weight in route.weights() if weight.trainable]
    body = set(map(id, networks.body_of(encoder).trainable_weights))
    shortcut_learns = shortcut is not None and shortcut.is_open and shortcut.trainable_weights
    if fast and (shortcut_learns or not body):
        return CachedRoute(encoder, clustering), [weight for weight in learning if id(weight) not in body]
    return route, learning
