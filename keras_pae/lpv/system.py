"""A small polytopic system, and its hand-over to other control tools."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.io
from numpy.typing import ArrayLike

from keras_pae._support.extras import install_hint
from keras_pae._support.files import PathLike, atomic, check_output
from keras_pae.errors import InputError
from keras_pae.lpv.checks import convex_weights, dense

if TYPE_CHECKING:
    from control import StateSpace


class VertexSystems:
    """x' = Σ ζᵢ Aᵢ x + B u,  y = C x,  with s states, as `PolytopicLPV.reduce` returns it.

    Attributes:
        A: (R, s, s).
        B: (s, m).
        C: (p, s); the identity by default.
        basis: (s, n), which lifts a reduced state: v ≈ x @ basis; the identity by default.
        projection: (s, n), which reduces a full state: x = projection @ v; by default the least-squares one.
        target_weights: (R,), the ζ of the state to be held, where Σ ζᵢ Aᵢ is the linearisation; by default
            the polytope's centre.
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike | None = None,
        *,
        basis: ArrayLike | None = None,
        projection: ArrayLike | None = None,
        target_weights: ArrayLike | None = None,
    ) -> None:
        s = dense("A", A, ("R", "s", "s")).shape[1]
        self.A = dense("A", A, ("R", s, s))
        self.B = dense("B", B, (s, "m"))
        self.C = np.eye(s) if C is None else dense("C", C, ("p", s))
        self.basis = np.eye(s) if basis is None else dense("basis", basis, (s, "n"))
        projection = np.linalg.pinv(self.basis.T) if projection is None else projection
        self.projection = dense("projection", projection, self.basis.shape)
        count = len(self.A)
        target_weights = np.full(count, 1 / count) if target_weights is None else target_weights
        self.target_weights = convex_weights("target_weights", target_weights, (count,))

    def to_control(self) -> list["StateSpace"]:
        """One python-control system a vertex."""
        try:
            import control
        except ImportError as error:
            raise ImportError(f"to_control needs python-control: {install_hint('control')}") from error
        return [control.ss(matrix, self.B, self.C, self._feedthrough()) for matrix in self.A]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write A, B, C, D = 0, basis and projection to a `.npz` or a `.mat` file.

        In a `.mat` file A is (s, s, R), so that MATLAB's `ss(A, B, C, D)` is the array of vertex systems.
        """
        suffix = Path(path).suffix
        if suffix not in (".npz", ".mat"):
            raise InputError(f"path must end in .npz or .mat, got {path}")
        arrays: dict[str, Any] = {"A": self.A, "B": self.B, "C": self.C, "D": self._feedthrough()}
        arrays |= {"basis": self.basis, "projection": self.projection}
        check_output(path, overwrite=overwrite, needed_bytes=sum(array.nbytes for array in arrays.values()))
        with atomic(path) as scratch:
            if suffix == ".mat":
                scipy.io.savemat(scratch, arrays | {"A": np.moveaxis(self.A, 0, -1)})
            else:
                np.savez(scratch, **arrays)

    def _feedthrough(self) -> np.ndarray:
        return np.zeros((len(self.C), self.B.shape[1]))


def check_systems(systems: object) -> None:
    if not isinstance(systems, VertexSystems):
        raise InputError(
            f"systems must be VertexSystems, as PolytopicLPV.reduce returns; got {type(systems).__name__}"
        )
