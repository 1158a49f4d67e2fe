"""Doubles the snapshots of a flow whose statistics are mirror-symmetric."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse, spatial

from keras_pae._support.memo import memo
from keras_pae.analysis.passes import squared_norms
from keras_pae.analysis.span import span_of
from keras_pae.data import Snapshots, lazy

ASYMMETRY_BELOW = 0.25  # of the mean's reflection from the mean, over the radius of the data
MODES = 8


def mirror_images(train: Snapshots) -> Snapshots | None:
    """The snapshots reflected in a midline, if that keeps their mean and helps POD on held-out data."""
    return memo(train, "mirror", lambda: next(_candidates(train), None))


def _candidates(train: Snapshots) -> Iterator[Snapshots]:
    nodes, span = train.nodes, span_of(train)
    if nodes is None or nodes.shape[1] != 2 or len(train) < 20 or not lazy.in_memory(train.values):
        return
    try:
        triangulation = spatial.Delaunay(nodes)
    except spatial.QhullError:
        return
    mean, index = train.domain.fields(span.mean), train.domain.index
    for axis in (1, 0):
        reflect = _reflection(triangulation, axis)
        # The first two components are a vector. The mean tells whether any other is even or odd.
        signs = np.where(np.sum(mean * (reflect @ mean), axis=0) < 0, -1.0, 1.0)
        if len(signs) > 1:
            signs[[axis, 1 - axis]] = -1, 1
        order = np.argsort(index.ravel())
        matrix = sparse.kron(reflect, sparse.diags(signs), format="csr")[order][:, order]
        asymmetry = squared_norms((matrix @ span.mean - span.mean)[None], train.mass)[0]
        if asymmetry < ASYMMETRY_BELOW**2 * np.mean(span.distances**2):
            images = train[:]
            images.values = np.ascontiguousarray(train.values @ matrix.T.astype(train.values.dtype))
            if _helps(span.coordinates, span.project_once(images)[0]):
                yield images


def _reflection(triangulation: spatial.Delaunay, axis: int) -> sparse.csr_matrix:
    """(N, N) linear interpolation at the reflected nodes; the nearest node for those that fall outside."""
    nodes = triangulation.points
    points = nodes.copy()
    points[:, axis] = nodes[:, axis].min() + nodes[:, axis].max() - nodes[:, axis]
    found = triangulation.find_simplex(points)
    transform, columns = triangulation.transform[found], triangulation.simplices[found]
    weights = np.einsum("nij,nj->ni", transform[:, :2], points - transform[:, 2])
    weights = np.column_stack([weights, 1 - weights.sum(axis=1)])
    lost = (found < 0) | ~np.isfinite(weights).all(axis=1)
    weights[lost], columns[lost] = 1 / 3, spatial.KDTree(nodes).query(points[lost])[1][:, None]
    return sparse.csr_matrix(
        (weights.ravel(), (np.arange(weights.size) // 3, columns.ravel())), (len(nodes),) * 2
    )


def _helps(points: np.ndarray, images: np.ndarray) -> bool:
    """Whether the images lower the error of centred POD on the first and on the last fifth, each held out."""

    def error(fitted: np.ndarray, held: np.ndarray) -> float:
        centre = fitted.mean(axis=0)
        modes = linalg.svd((fitted - centre)[:, :128], full_matrices=False)[2][:MODES]
        return np.sum((held - centre) ** 2) - np.sum(((held - centre)[:, :128] @ modes.T) ** 2)

    fifth, gain = len(points) // 5, 0.0
    for held, rest in [(slice(fifth), slice(fifth, None)), (slice(-fifth, None), slice(-fifth))]:
        gain += error(points[rest], points[held]) - error(
            np.vstack([points[rest], images[rest]]), points[held]
        )
    return gain > 0
