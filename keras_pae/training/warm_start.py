"""Where the weights start. Those that are trained or frozen stay as they are."""

import keras
import numpy as np
from scipy import linalg

from keras_pae.data.holdout import Folds
from keras_pae.model import PolytopicAutoencoder, networks
from keras_pae.training.examples import Examples
from keras_pae.training.labels import find_centroids, soft_labels
from keras_pae.training.problem import Problem
from keras_pae.training.spaces import leading_modes

FILL = 0.7  # the share of the way from the simplex's centre to each face that the codes start to fill
LEAST_DEVIATION = 1e-3  # of a coordinate, over that of the first: whitening a smaller one would raise noise
RIDGES = 10.0 ** np.arange(-10, 0)  # for the shortcut's projection, as shares of the inputs' largest energy
OFF_ZERO = 0.1  # keeps the memberships' logits off zero, where the modified softmax has no slope
CLUSTERING_RIDGE = 1e-3
HEAD_RIDGE = 1e-6  # the same for the head of an encoder without a shortcut


def draw_weights(model: PolytopicAutoencoder, seed: int) -> None:
    """Let the seed decide those weights that nothing has changed since the model was built."""
    seeds = np.random.default_rng(seed)
    for layer in networks.drawn_layers(model):
        untouched = networks.fingerprint(layer) in model.first_weights
        if layer is model.decoder and model.target is not None:  # it was shifted to the target
            untouched = not networks.is_trained(model.encoder)
        if untouched and layer.trainable:
            redraw(layer, seeds)


def redraw(layer: keras.Layer, seeds: np.random.Generator) -> None:
    """Draw a layer's weights anew from its own initializers, without touching any global seed."""
    for weight in layer.weights:
        initializer = getattr(layer, f"{weight.name}_initializer", None) or layer.depthwise_initializer
        config = initializer.get_config()
        if "seed" in config:
            initializer = initializer.from_config(config | {"seed": int(seeds.integers(2**31))})
        weight.assign(initializer(weight.shape, dtype=weight.dtype))


def open_shortcut(encoder: keras.Model, problem: Problem) -> None:
    """Fit the shortcut's projection to the leading POD coordinates. The encoder's codes do not change."""
    shortcut, examples = networks.shortcut_of(encoder), problem.everything
    if shortcut is None or shortcut.is_open or not shortcut.trainable:
        return
    weights = examples.weights[:, None].astype(float)
    inputs = (examples.inputs - examples.origin).reshape(len(examples), -1) * weights
    points = examples.targets[:, :-1].astype(float)
    modes = points @ leading_modes(points * weights, shortcut.n_modes).T
    modes *= weights / modes.std(axis=0).max()
    ridge = _best_ridge(inputs, modes, problem.held)
    projection = _ridge_solutions(inputs, modes, np.array([ridge]))[0]

    bias = shortcut.last_bias.numpy()
    shortcut.restart(problem.seed)
    shortcut.last_bias.assign(bias)
    shortcut.projection.assign(np.pad(projection, [(0, 0), (0, shortcut.n_modes - modes.shape[1])]))


def aim_encoder(encoder: keras.Model, examples: Examples) -> None:
    """Make the codes the r - 1 leading POD coordinates, whitened and placed well inside the simplex."""
    head, shortcut = encoder.get_layer("head"), networks.shortcut_of(encoder)
    if not head.trainable:
        return
    if shortcut is not None and shortcut.trainable:
        linear, bias = _into_simplex(examples.map(shortcut.modes).astype(float), examples, head.units)
        shortcut.linear.assign(linear)
        shortcut.last_bias.assign(bias)
        head.set_weights([np.zeros(head.kernel.shape), np.zeros(head.units)])
        return
    modes = examples.targets[:, :-1].astype(float)
    linear, bias = _into_simplex(modes, examples, head.units)
    logits, features = modes @ linear + bias, examples.map(keras.Model(encoder.input, head.input))
    means = features.mean(axis=0, dtype=float)
    kernel = _ridge_solutions(features - means, logits - logits.mean(axis=0), np.array([HEAD_RIDGE]))[0]
    head.set_weights([kernel, logits.mean(axis=0) - means @ kernel])


def _into_simplex(modes: np.ndarray, examples: Examples, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrix and the bias that turn these coordinates of the examples into such logits."""
    weights = examples.weights.astype(float)
    centre = np.average(modes, axis=0, weights=weights**2)
    axes = leading_modes((modes - centre) * weights[:, None], size - 1).T
    deviations = (modes @ axes).std(axis=0)
    axes /= np.maximum(deviations, LEAST_DEVIATION * deviations.max())
    linear = axes @ linalg.helmert(size)  # its rows span the plane in which logits sum to zero

    logits = modes @ linear
    depths = np.maximum(logits.mean(axis=0) - logits.min(axis=0), LEAST_DEVIATION) / FILL
    scale = size / depths.sum()  # logits near one are far from the bend of the modified softmax
    return scale * linear, scale * (depths - logits.mean(axis=0))


def start_networks(encoder: keras.Model, clustering: keras.Model, problem: Problem) -> None:
    """Give new networks the weights that the first two stages start them with."""
    open_shortcut(encoder, problem)
    aim_encoder(encoder, problem.everything)
    seeds = np.random.default_rng(problem.seed)
    for layer in networks.drawn_layers(clustering):
        redraw(layer, seeds)
    latent = problem.train.map(encoder)
    standardize_latent(clustering, latent)
    aim_clustering(clustering, latent, find_clusters(problem, latent))


def find_clusters(problem: Problem, latent: np.ndarray) -> np.ndarray:
    """The k-means centroids of the codes of `problem.train`."""
    # Near a target state the weights are huge, and would draw every centroid there.
    weights = problem.train.weights if problem.model.target is None else np.ones(len(latent))
    return find_centroids(latent, weights, problem.model.n_clusters, problem.seed)


def standardize_latent(clustering: keras.Sequential, latent: np.ndarray) -> None:
    scale = max(latent.std(axis=0).mean(), LEAST_DEVIATION)
    clustering.layers[0].set_weights([latent.mean(axis=0), np.full(latent.shape[1], scale)])


def aim_clustering(clustering: keras.Sequential, latent: np.ndarray, centroids: np.ndarray) -> None:
    """Fit the clustering network's last layer to soft k-means memberships by ridge regression."""
    *body, head, _ = clustering.layers
    features = latent
    for layer in body:
        features = layer(features)
    features = np.pad(np.asarray(features, float), [(0, 0), (0, 1)], constant_values=1)
    normal = features.T @ features + CLUSTERING_RIDGE * len(latent) * np.eye(features.shape[1])
    solution = np.linalg.solve(normal, features.T @ (soft_labels(latent, centroids) + OFF_ZERO))
    head.set_weights([solution[:-1], solution[-1]])


def _best_ridge(inputs: np.ndarray, outputs: np.ndarray, held: np.ndarray) -> float:
    if not held.any():
        numbers = Folds.of(len(inputs)).numbers
        held = numbers == numbers[len(numbers) // 2]
    solutions = _ridge_solutions(inputs[~held], outputs[~held], RIDGES)
    errors = np.linalg.norm(inputs[held] @ solutions - outputs[held], axis=(1, 2))
    return float(RIDGES[errors.argmin()])


def _ridge_solutions(inputs: np.ndarray, outputs: np.ndarray, ridges: np.ndarray) -> np.ndarray:
    """The solution of `inputs @ x ≈ outputs` for each ridge, through the smaller of the two Gram matrices."""
    wide = inputs.shape[0] < inputs.shape[1]
    energies, vectors = linalg.eigh(inputs @ inputs.T if wide else inputs.T @ inputs, driver="evd")
    inverses = 1 / (np.maximum(energies, 0) + ridges[:, None] * (energies[-1] or 1))
    solutions = vectors @ (inverses[:, :, None] * (vectors.T @ (outputs if wide else inputs.T @ outputs)))
    return inputs.T @ solutions if wide else solutions
