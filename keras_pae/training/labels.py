"""k-means in the latent space, and the labels that follow from it."""

import warnings

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import softmax
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

STARTS = 4  # of k-means
FADE = 2.0  # the width of a soft membership, in typical radii of a cluster
ROUNDING = 1e-6


def find_centroids(latent: np.ndarray, weights: np.ndarray, n_clusters: int, seed: int) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # duplicate snapshots can leave a cluster empty
        means = KMeans(n_clusters, n_init=STARTS, random_state=seed % 2**32)
        return means.fit(latent.astype(float), sample_weight=weights).cluster_centers_


def nearest_labels(latent: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    """(T, k) the unit vector of each point's k-means cluster."""
    return np.eye(len(centroids), dtype=np.float32)[cdist(latent, centroids).argmin(axis=1)]


def pseudo_labels(latent: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    """(T, k) labels of the points within their cluster's mean distance of its centroid, else zeros.

    The paper's bound is strict. Here it is not, so that a cluster of one or two points keeps its labels.
    """
    labels = nearest_labels(latent, centroids)
    distances = cdist(latent, centroids) * labels
    means = distances.sum(axis=0) / np.maximum(labels.sum(axis=0), 1)
    return labels * (distances <= means * (1 + ROUNDING))


def soft_labels(latent: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    """(T, k) memberships that fade with the distance from each centroid."""
    squares = cdist(latent, centroids, "sqeuclidean")
    variance = FADE**2 * squares.min(axis=1).mean()
    return softmax(-squares / (2 * variance + ROUNDING**2), axis=1)
