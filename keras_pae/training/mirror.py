"""Doubles the snapshots of a flow whose statistics are mirror-symmetric."""

import numpy as np
from scipy import linalg, sparse, spatial

from keras_pae.analysis.passes import squared_norms
from keras_pae.analysis.span import Span
from keras_pae.data import Domain, lazy

ASYMMETRY_BELOW = 0.25  # of the mean's reflection from the mean, over the radius of the data
LEAST_SNAPSHOTS = 20
MODES = 8  # of the POD that the images must help
LEADING = 128  # span coordinates in which that POD is fitted


def mirror_images(domain: Domain, span: Span) -> np.ndarray | None:
    """The snapshots reflected in a midline, if that keeps their mean and helps POD on held-out data."""
    planar = domain.nodes is not None and domain.nodes.shape[1] == 2
    if not planar or len(span.norms) < LEAST_SNAPSHOTS or not lazy.in_memory(span.values):
        return None
    try:
        triangulation = spatial.Delaunay(domain.nodes)
    except spatial.QhullError:
        return None
    for axis in (1, 0):
        matrix = _mirror(domain, span.mean, _reflection(triangulation, axis), axis)
        asymmetry = squared_norms((matrix @ span.mean - span.mean)[None], span.mass)[0]
        if asymmetry < ASYMMETRY_BELOW**2 * np.mean(span.distances**2):
            images = np.ascontiguousarray(span.values @ matrix.T.astype(span.values.dtype))
            if _helps(span.coordinates, span.project(images)[0]):
                return images
    return None


def _mirror(domain: Domain, mean: np.ndarray, reflect: sparse.csr_matrix, axis: int) -> sparse.csr_matrix:
    """(n, n) the reflection of a state."""
    fields = domain.fields(mean)
    # The first two components are a vector. The mean tells whether any other is even or odd.
    signs = np.where(np.sum(fields * (reflect @ fields), axis=0) < 0, -1.0, 1.0)
    if len(signs) > 1:
        signs[[axis, 1 - axis]] = -1, 1
    order = np.argsort(domain.index.ravel())
    return sparse.kron(reflect, sparse.diags(signs), format="csr")[order][:, order]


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
        modes = linalg.svd((fitted - centre)[:, :LEADING], full_matrices=False)[2][:MODES]
        return np.sum((held - centre) ** 2) - np.sum(((held - centre)[:, :LEADING] @ modes.T) ** 2)

    fifth, gain = len(points) // 5, 0.0
    for held, rest in [(slice(fifth), slice(fifth, None)), (slice(-fifth, None), slice(-fifth))]:
        doubled = np.vstack([points[rest], images[rest]])
        gain += error(points[rest], points[held]) - error(doubled, points[held])
    return gain > 0
