"""A small polytopic system, and its hand-over to other control tools."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import scipy.io
from numpy.typing import ArrayLike

from keras_pae._support.files import PathLike, atomic, check_output
from keras_pae.errors import InputError
from keras_pae.lpv.checks import dense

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
    """

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike | None = None,
        *,
        basis: ArrayLike | None = None,
        projection: ArrayLike | None = None,
    ) -> None:
        s = dense("A", A, ("R", "s", "s")).shape[1]
        self.A = dense("A", A, ("R", s, s))
        self.B = dense("B", B, (s, "m"))
        self.C = np.eye(s) if C is None else dense("C", C, ("p", s))
        self.basis = np.eye(s) if basis is None else dense("basis", basis, (s, "n"))
        projection = np.linalg.pinv(self.basis.T) if projection is None else projection
        self.projection = dense("projection", projection, self.basis.shape)

    def to_control(self) -> list["StateSpace"]:
        """One python-control system a vertex."""
        try:
            import control
        except ImportError as error:
            raise ImportError("to_control needs python-control: pip install 'keras-pae[control]'") from error
        return [control.ss(matrix, self.B, self.C, self._feedthrough()) for matrix in self.A]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write A, B, C, D = 0, basis and projection to a `.npz` or a `.mat` file.

        In a `.mat` file A is (s, s, R), so that MATLAB's `ss(A, B, C, D)` is the array of vertex systems.
        """
        suffix = Path(path).suffix
        if suffix not in (".npz", ".mat"):
            raise InputError(f"path must end in .npz or .mat, got {path}")
        arrays = {"A": self.A, "B": self.B, "C": self.C, "D": self._feedthrough()}
        arrays |= {"basis": self.basis, "projection": self.projection}
        check_output(path, overwrite=overwrite, needed_bytes=sum(array.nbytes for array in arrays.values()))
        with atomic(path) as scratch:
            if suffix == ".mat":
                scipy.io.savemat(scratch, arrays | {"A": np.moveaxis(self.A, 0, -1)})
            else:
                np.savez(scratch, allow_pickle=False, **arrays)

    def _feedthrough(self) -> np.ndarray:
        return np.zeros((len(self.C), self.B.shape[1]))
