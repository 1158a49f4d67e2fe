"""The paper's error measure, the pooled one, and the errors of each component in the user's units."""

from collections.abc import Mapping

import numpy as np

from keras_pae.data import Domain

ComponentErrors = dict[str, dict[str, float]]


def relative(errors: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """Each error over its snapshot's norm. An all-zero snapshot has no relative error, and gets NaN."""
    return np.divide(errors, norms, out=np.full(len(norms), np.nan), where=norms > 0)


def mean_error(relative_errors: np.ndarray) -> float:
    """The mean over the snapshots that have a relative error; 0 if none has."""
    known = relative_errors[~np.isnan(relative_errors)]
    return float(known.mean()) if len(known) else 0.0


def pooled_error(errors: np.ndarray, variations: np.ndarray) -> float | None:
    """The root of the summed squared errors over the summed squared variations; None if nothing varies."""
    total = np.linalg.norm(variations)
    return float(np.linalg.norm(errors) / total) if total else None


class PointwiseErrors:
    """Gathers the errors of each unknown, from differences (approximation less truth) given in pieces.

    Attributes:
        squares: (n,) the sum of each unknown's squared errors.
        largest: (n,) the largest size of its errors.
    """

    def __init__(self, size: int) -> None:
        self.squares, self.largest = np.zeros((2, size))

    def add(self, differences: np.ndarray) -> None:
        """Count the differences (t, n) of some snapshots."""
        self.squares += np.einsum("ij,ij->j", differences, differences, dtype=float)
        np.maximum(self.largest, differences.max(axis=0, initial=0), out=self.largest)
        np.maximum(self.largest, -differences.min(axis=0, initial=0), out=self.largest)

    def merge(self, other: "PointwiseErrors", columns: slice | np.ndarray) -> None:
        """Count what another has gathered of some of the unknowns."""
        self.squares[columns] += other.squares
        self.largest[columns] = np.maximum(self.largest[columns], other.largest)

    def by_component(self, domain: Domain, n_snapshots: int) -> ComponentErrors:
        """For each component's name, its "rms" and "largest" error. Every point counts alike."""
        rms = np.sqrt(domain.fields(self.squares).mean(axis=0) / n_snapshots)
        largest = domain.fields(self.largest).max(axis=0)
        return {
            name: {"rms": float(rms[index]), "largest": float(largest[index])}
            for index, name in enumerate(domain.component_names)
        }


def component_rows(errors: Mapping[str, Mapping[str, float]]) -> dict[str, str]:
    """The errors of the components as text, by label."""
    return {
        f"{label} error of {name}": f"{figures[key]:.3g}"
        for name, figures in errors.items()
        for key, label in (("rms", "RMS"), ("largest", "largest"))
    }
