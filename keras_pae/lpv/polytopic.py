"""The paper's lemma as an object: A(ṽ) = Σ ζᵢ A(uᵢ)."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.lpv.box import BoundingBox
from keras_pae.lpv.checks import Matrix, dense, sparse
from keras_pae.lpv.coefficients import Coefficient, combine, vertex_matrices
from keras_pae.lpv.system import VertexSystems

if TYPE_CHECKING:
    from keras_pae.analysis import POD
    from keras_pae.model import PolytopicAutoencoder

SIMPLEX_TOLERANCE = 1e-4
MAX_CONDITION = 1e12


class PolytopicLPV:
    """The approximation  A(v) v ≈ Σ ζᵢ(v) Aᵢ v,  with convex weights ζ and Aᵢ = A(uᵢ) at R vertices uᵢ.

    Args:
        vertices: (R, n).
        scheduling: maps states (T, n) to convex weights (T, R).
        coefficient: an affine function from a state (n,) to a matrix (n, n), or a quadratic tensor as in
            `quadratic_coefficient`. One that is not affine raises InputError.

    Attributes:
        vertices: (R, n), float64.
        matrices: the R sparse Aᵢ.
    """

    def __init__(
        self,
        vertices: ArrayLike,
        scheduling: Callable[[np.ndarray], ArrayLike],
        coefficient: Coefficient | Matrix,
    ) -> None:
        self.vertices = dense("vertices", vertices, ("R", "n"))
        self.matrices = vertex_matrices(coefficient, self.vertices)
        self._scheduling = scheduling

    @classmethod
    def from_model(cls, model: "PolytopicAutoencoder", coefficient: Coefficient | Matrix) -> Self:
        """The k·r vertices of a trained autoencoder, scheduled by ζ = α ⊗ ρ."""
        if not hasattr(model, "coefficients"):
            raise InputError(
                f"model must be a PolytopicAutoencoder, got {type(model).__name__}; see from_pod"
            )
        return cls(model.vertices, model.coefficients, coefficient)

    @classmethod
    def from_pod(
        cls, pod: "POD", snapshots: Snapshots | ArrayLike, coefficient: Coefficient | Matrix
    ) -> Self:
        """The 2^r corners of the box around the POD coordinates of `snapshots`. It clips other states."""
        values = snapshots.values if isinstance(snapshots, Snapshots) else snapshots
        box = BoundingBox(np.asarray(pod.encode(values), dtype=np.float64))
        return cls(pod.decode(box.corners), lambda states: box.weights(pod.encode(states)), coefficient)

    def schedule(self, states: ArrayLike) -> np.ndarray:
        """The weights ζ of states (T, n) or (n,), as (T, R) or (R,). They sum to one in float64."""
        count, n = self.vertices.shape
        states = dense("states", states, ("T", n), (n,))
        rows = np.atleast_2d(states)
        weights = dense("the scheduling map's result", self._scheduling(rows), (len(rows), count))
        totals = weights.sum(axis=1, keepdims=True)
        if weights.min() < -SIMPLEX_TOLERANCE or np.abs(totals - 1).max() > SIMPLEX_TOLERANCE:
            raise InputError("the scheduling map must return weights that are not negative and sum to one")
        return (weights / totals).reshape(*states.shape[:-1], count)

    def reconstruct(self, states: ArrayLike) -> np.ndarray:
        """ṽ = Σ ζᵢ uᵢ, in the shape of `states`."""
        return self.schedule(states) @ self.vertices

    def matrix(self, weights: ArrayLike) -> sp.csr_array:
        """Σ ζᵢ Aᵢ for the weights ζ (R,). It equals A(ṽ)."""
        return combine(dense("weights", weights, (len(self.matrices),)), self.matrices)

    def reduce(
        self, basis: ArrayLike, *, inputs: Matrix, outputs: Matrix | None = None, mass: Matrix | None = None
    ) -> VertexSystems:
        """Galerkin-project  M v' = Aᵢ v + B u,  y = C v  onto the rows of `basis`, so that v ≈ x @ basis.

        Args:
            basis: (s, n), independent rows, such as `POD.modes`.
            inputs: B, (n, m).
            outputs: C, (p, n). Without it the outputs are the reduced states.
            mass: M, (n, n). The identity without it.
        """
        n = self.vertices.shape[1]
        basis = dense("basis", basis, ("s", n))
        weighted = basis if mass is None else basis @ sparse("mass", mass, (n, n))
        gram = weighted @ basis.T
        if np.linalg.cond(gram) > MAX_CONDITION:
            raise InputError(f"the {len(basis)} rows of basis are linearly dependent; use fewer")
        tests = np.linalg.solve(gram, basis)
        return VertexSystems(
            A=np.stack([tests @ (matrix @ basis.T) for matrix in self.matrices]),
            B=tests @ sparse("inputs", inputs, (n, "m")),
            C=np.eye(len(basis)) if outputs is None else sparse("outputs", outputs, ("p", n)) @ basis.T,
            basis=basis,
            projection=np.linalg.solve(gram, weighted),
        )
