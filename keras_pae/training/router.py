"""From reduced inputs to the coefficients of the vertices and back, in NumPy."""

from typing import Any

import numpy as np

from keras_pae.model import PolytopicAutoencoder
from keras_pae.training.backprop import (
    Chain,
    Dense,
    Elu,
    Layer,
    ModifiedSoftmax,
    Standardization,
    Tanh,
    Weight,
)


class Router:
    """A copy of the encoder's shortcut and, if `clustered`, of the clustering network.

    Every array has one example a column.

    Attributes:
        weights: The copies of the variables, each kernel before its bias.
    """

    def __init__(self, model: PolytopicAutoencoder, clustered: bool) -> None:
        self.weights: list[Weight] = []
        shortcut = model.encoder.get_layer("shortcut")
        standardize, *hidden, head, softmax = model.clustering.layers
        self.n_modes = shortcut.n_modes
        self.linear = self._dense(shortcut.linear)
        self.perceptron = Chain(
            self._dense(shortcut.first_kernel, shortcut.first_bias),
            Elu(),
            self._dense(shortcut.second_kernel, shortcut.second_bias),
            Elu(),
            self._dense(shortcut.last_kernel, shortcut.last_bias),
        )
        self.softmax = ModifiedSoftmax(model.encoder.layers[-1].sharpness)
        self.clustering = None
        if clustered:
            layers: list[Layer] = [Standardization(*standardize.get_weights())]
            for layer in hidden:
                layers += [self._dense(layer.kernel, layer.bias), Tanh()]
            layers += [self._dense(head.kernel, head.bias), ModifiedSoftmax(softmax.sharpness)]
            self.clustering = Chain(*layers)

    def forward(self, reduced: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The coefficients α ⊗ ρ, and the memberships α."""
        modes, body_logits = reduced[: self.n_modes], reduced[self.n_modes :]
        latent = self.softmax.forward(
            body_logits + self.linear.forward(modes) + self.perceptron.forward(modes)
        )
        memberships = np.ones_like(latent[:1]) if self.clustering is None else self.clustering.forward(latent)
        self.latent, self.memberships = latent, memberships
        return (memberships[:, None] * latent).reshape(-1, latent.shape[1]), memberships

    def backward(self, of_coefficients: np.ndarray, of_memberships: np.ndarray) -> np.ndarray:
        """From a loss's slopes, set the weights' gradients. Returns the slopes of the encoder's logits."""
        by_cluster = of_coefficients.reshape(len(self.memberships), *self.latent.shape)
        of_latent = (by_cluster * self.memberships[:, None]).sum(axis=0)
        if self.clustering is not None:
            of_latent += self.clustering.backward(of_memberships + (by_cluster * self.latent).sum(axis=1))
        of_logits = self.softmax.backward(of_latent)
        self.linear.backward(of_logits)
        self.perceptron.backward(of_logits)
        return of_logits

    def _dense(self, *variables: Any) -> Dense:
        weights = [Weight(variable) for variable in variables]
        self.weights += weights
        return Dense(*weights)
