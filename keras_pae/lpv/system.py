"""A small polytopic system, and its hand-over to other control tools."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import scipy.io
from numpy.typing import ArrayLike

from keras_pae._support.checks import within
from keras_pae._support.extras import install_hint
from keras_pae._support.files import PathLike, atomic, check_output
from keras_pae.errors import InputError
from keras_pae.lpv.checks import Matrix, convex_weights, dense, sparse
from keras_pae.lpv.learnt import Schedule, matrices_of

if TYPE_CHECKING:
    from control import StateSpace

    from keras_pae.surrogates import Forecaster


class VertexSystems:
    """A polytopic system with s states and R vertices, and the outputs y = C x.

    `PolytopicLPV.reduce` returns  x' = Σ ζᵢ Aᵢ x + B u.
    `from_forecaster` returns  x⁺ = Σ ζᵢ (Aᵢ x + Bᵢ u + cᵢ),  in discrete time.

    Attributes:
        A: (R, s, s).
        B: (s, m), or (R, s, m) with one for each vertex.
        C: (p, s); the identity by default.
        c: (R, s); zero by default.
        dt: The time of a step, or 0 in continuous time.
        basis: (s, n), which lifts a reduced state: v ≈ origin + x @ basis; the identity by default.
        projection: (s, n), which reduces a full state: x = projection @ (v − origin); by default the
            least-squares one.
        origin: (n,); zero by default.
        schedule: For a forecaster's systems, `schedule(x, parameters)` gives ζ. Otherwise None.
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
        c: ArrayLike | None = None,
        dt: float = 0.0,
        origin: ArrayLike | None = None,
        schedule: Schedule | None = None,
    ) -> None:
        count, s, _ = dense("A", A, ("R", "s", "s")).shape
        self.A = dense("A", A, ("R", s, s))
        self.B = dense("B", B, (s, "m"), (count, s, "m")) if np.shape(B) != (count, s, 0) else np.array(B)
        self.C = np.eye(s) if C is None else dense("C", C, ("p", s))
        self.c = np.zeros((count, s)) if c is None else dense("c", c, (count, s))
        self.dt, self.schedule = within("dt", dt, 0), schedule
        self.basis = np.eye(s) if basis is None else dense("basis", basis, (s, "n"))
        projection = np.linalg.pinv(self.basis.T) if projection is None else projection
        self.projection = dense("projection", projection, self.basis.shape)
        n = self.basis.shape[1]
        self.origin = np.zeros(n) if origin is None else dense("origin", origin, (n,))
        target_weights = np.full(count, 1 / count) if target_weights is None else target_weights
        self.target_weights = convex_weights("target_weights", target_weights, (count,))

    @classmethod
    def from_forecaster(cls, forecaster: "Forecaster", *, outputs: Matrix | None = None) -> Self:
        """The vertices of a forecaster's model, for inputs in their own units that are held during a step.

        If its autoencoder has a target, that is the origin, and c is zero. With delays, x also holds the
        earlier coordinates and inputs, and `projection` gives every earlier step the present coordinates.

        Args:
            outputs: (p, n), so that C x is `outputs @ (v - origin)`. Without it the outputs are x.
        """
        matrices = matrices_of(forecaster)
        if outputs is not None:
            matrices["C"] = sparse("outputs", outputs, ("p", len(matrices["origin"]))) @ matrices["basis"].T
        return cls(**matrices)

    def to_control(self) -> list["StateSpace"]:
        """One python-control system a vertex. Those are linear, and so lack c."""
        try:
            import control
        except ImportError as error:
            raise ImportError(f"to_control needs python-control: {install_hint('control')}") from error
        inputs = np.broadcast_to(self.B, (len(self.A), *self.B.shape[-2:]))
        return [
            control.ss(*pair, self.C, self._feedthrough(), self.dt)
            for pair in zip(self.A, inputs, strict=True)
        ]

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the attributes and D = 0 to a `.npz` or a `.mat` file. A schedule's parts are `schedule_*`.

        In a `.mat` file the vertices run along the last axis and vectors are columns, so that MATLAB's
        `ss(A, B, C, D, dt)` is the array of vertex systems.
        """
        suffix = Path(path).suffix
        if suffix not in (".npz", ".mat"):
            raise InputError(f"path must end in .npz or .mat, got {path}")
        names = ["A", "B", "C", "basis", "projection"]
        if self.dt or self.c.any() or self.origin.any():
            names += ["c", "dt", "origin"]
        arrays: dict[str, Any] = {name: np.asarray(getattr(self, name)) for name in names}
        arrays["D"] = self._feedthrough()
        if self.schedule is not None:
            arrays |= {f"schedule_{name}": np.asarray(part) for name, part in self.schedule._asdict().items()}
        check_output(path, overwrite=overwrite, needed_bytes=sum(array.nbytes for array in arrays.values()))
        with atomic(path) as scratch:
            if suffix == ".mat":
                stacked = [name for name in names if arrays[name].ndim == 3 or name == "c"]
                arrays |= {name: np.moveaxis(arrays[name], 0, -1) for name in stacked}
                scipy.io.savemat(scratch, arrays, oned_as="column")
            else:
                np.savez(scratch, **arrays)

    def _feedthrough(self) -> np.ndarray:
        return np.zeros((len(self.C), self.B.shape[-1]))


def check_systems(systems: object) -> None:
    """For the state-feedback designs, which all assume  x' = Σ ζᵢ Aᵢ x + B u."""
    if not isinstance(systems, VertexSystems):
        raise InputError(
            f"systems must be VertexSystems, as PolytopicLPV.reduce returns; got {type(systems).__name__}"
        )
    if systems.dt or systems.B.ndim == 3 or systems.c.any():
        raise InputError(
            "this design needs systems in continuous time, with one B and no c, as PolytopicLPV.reduce "
            "returns; hand a forecaster's to another tool with to_control or save"
        )
