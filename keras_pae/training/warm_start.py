"""Where the weights start."""

import keras
import numpy as np
from scipy import linalg

from keras_pae.training.examples import Examples
from keras_pae.training.labels import soft_labels

FILL = 0.9


def initialize(model: keras.Model, seed: int) -> None:
    """Draw every trainable weight anew from its own initializer, without touching any global seed."""
    seeds = np.random.default_rng(seed)
    for layer in model._flatten_layers():
        for weight in layer._trainable_variables:
            initializer = getattr(layer, f"{weight.name}_initializer", None) or layer.depthwise_initializer
            config = initializer.get_config()
            if "seed" in config:
                initializer = initializer.from_config(config | {"seed": int(seeds.integers(2**31))})
            weight.assign(initializer(weight.shape, dtype=weight.dtype))


def enclosing_simplex(examples: Examples, latent_dim: int, radius: float) -> np.ndarray:
    """(r, d + 1) vertices of a regular simplex around the data, in the plane of its r - 1 leading modes.

    While they stay fixed, the reconstruction loss aims the encoder at the leading POD coordinates.
    """
    points, shares = examples.targets[:, :-1].astype(float), examples.weights / examples.weights.sum()
    centre = shares @ points
    modes = linalg.svd((points - centre)[:, :256] * np.sqrt(shares)[:, None], full_matrices=False)[2][
        : latent_dim - 1
    ]
    modes = np.pad(modes, [(0, latent_dim - 1 - len(modes)), (0, points.shape[1] - modes.shape[1])])
    directions = linalg.helmert(latent_dim).T @ modes
    # Each face moves in until it nearly touches the data.
    depths = np.maximum(-np.quantile((points - centre) @ directions.T, 0.005, axis=0), 1e-3) / FILL
    vertices = centre + depths.sum() * directions - depths @ directions
    vertices *= min(1, radius / np.linalg.norm(vertices, axis=1).max())
    return np.pad(vertices, [(0, 0), (0, 1)])


def standardize_latent(clustering: keras.Sequential, latent: np.ndarray) -> None:
    scale = max(latent.std(axis=0).mean(), 1e-3)
    clustering.layers[0].set_weights([latent.mean(axis=0), np.full(latent.shape[1], scale)])


def aim_clustering(clustering: keras.Sequential, latent: np.ndarray, centroids: np.ndarray) -> None:
    """Fit the clustering network's last layer to soft k-means memberships by ridge regression."""
    *body, head, _ = clustering.layers
    features = latent
    for layer in body:
        features = layer(features)
    features = np.pad(np.asarray(features, float), [(0, 0), (0, 1)], constant_values=1)
    # The offset keeps the outputs off zero, where the modified softmax has no slope.
    targets = soft_labels(latent, centroids) + 0.1
    solution = np.linalg.solve(
        features.T @ features + 1e-3 * len(latent) * np.eye(features.shape[1]), features.T @ targets
    )
    head.set_weights([solution[:-1], solution[-1]])
