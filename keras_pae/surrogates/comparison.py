"""An estimator or a forecaster on held-out snapshots, beside the linear method and the model's own error."""

from dataclasses import dataclass

import numpy as np

from keras_pae.analysis import passes
from keras_pae.analysis.pod import POD
from keras_pae.data import Snapshots
from keras_pae.model import PolytopicAutoencoder
from keras_pae.surrogates.reduced import Reduced


@dataclass(frozen=True)
class Comparison:
    """Two methods on the same S snapshots.

    Attributes:
        names: Of the surrogate and of the linear method.
        pieces: The rows of the test set that were judged, in unbroken pieces. The arrays follow their order.
        coefficients: (S, k·r) the surrogate's answers, as weights of the vertices.
        pod: The linear method's modes.
        linear_latent: (S, modes) its coefficients.
        errors: The M-norm errors (S,) of both, and then of the model's reconstruction, by name.
        norms: (S,) the snapshots' M-norms.
        variations: (S,) their distances from the training mean, or from the model's target.
    """

    names: tuple[str, str]
    pieces: list[np.ndarray]
    coefficients: np.ndarray
    pod: POD
    linear_latent: np.ndarray
    errors: dict[str, np.ndarray]
    norms: np.ndarray
    variations: np.ndarray

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate(self.pieces)


def modes_like(model: PolytopicAutoencoder, train: Snapshots) -> POD:
    """As many as the model has vertices."""
    return POD.from_snapshots(train, model.n_clusters * model.latent_dim, centered=True)


def project(pod: POD, data: Snapshots) -> tuple[np.ndarray, np.ndarray]:
    """The snapshots' coefficients, and their distances from the modes."""
    both = passes.map_blocks(_project_block, data.values, pod)
    return both[:, :-1], both[:, -1]


def _project_block(block: np.ndarray, pod: POD) -> np.ndarray:
    latent = pod.encode(block)
    return np.column_stack([latent, np.sqrt(passes.squared_norms(block - pod.decode(latent), pod.mass))])


def compare(
    names: tuple[str, str],
    model: PolytopicAutoencoder,
    test: Snapshots,
    pieces: list[np.ndarray],
    coefficients: np.ndarray,
    pod: POD,
    linear_latent: np.ndarray,
) -> Comparison:
    rows = np.concatenate(pieces)
    reduced = Reduced.of(model, test)[rows]
    inside, outside = (part[rows] for part in project(pod, test))
    errors = {
        names[0]: reduced.distances(coefficients),
        names[1]: np.hypot(np.linalg.norm(linear_latent - inside, axis=1), outside),
        "autoencoder, given the full state": reduced.reconstruction_errors,
    }
    variations = np.hypot(np.linalg.norm(inside, axis=1), outside) if model.target is None else reduced.norms
    return Comparison(names, pieces, coefficients, pod, linear_latent, errors, reduced.norms, variations)
