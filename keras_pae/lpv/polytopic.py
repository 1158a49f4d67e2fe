"""The paper's lemma as an object: A(ṽ) = Σ ζᵢ A(uᵢ)."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.lpv.box import BoundingBox
from keras_pae.lpv.checks import Matrix, convex_weights, dense, sparse
from keras_pae.lpv.coefficients import Coefficient, combine, vertex_matrices
from keras_pae.lpv.system import VertexSystems

if TYPE_CHECKING:
    from keras_pae.analysis import POD
    from keras_pae.model import PolytopicAutoencoder

MAX_CONDITION = 1e12  # of the basis's Gram matrix, beyond which a projection keeps under four digits


class PolytopicLPV:
    """The approximation  A(v) v ≈ Σ ζᵢ(v) Aᵢ v,  with convex weights ζ and Aᵢ = A(uᵢ) at R vertices uᵢ.

    Args:
        vertices: (R, n).
        scheduling: maps states (T, n) to convex weights (T, R).
        coefficient: an affine function from a state (n,) to a matrix (n, n), or a quadratic tensor as in
            `quadratic_coefficient`. One that is not affine raises InputError.
        target: (n,), the state to be held, about which the Riccati designs expand. Without it they expand
            about the polytope's centre.

    Attributes:
        vertices: (R, n), float64.
        matrices: the R sparse Aᵢ.
        target: (n,) or None.
    """

    def __init__(
        self,
        vertices: ArrayLike,
        scheduling: Callable[[np.ndarray], ArrayLike],
        coefficient: Coefficient | Matrix,
        *,
        target: ArrayLike | None = None,
    ) -> None:
        self.vertices = dense("vertices", vertices, ("R", "n"))
        self.matrices = vertex_matrices(coefficient, self.vertices)
        self._scheduling = scheduling
        n = self.vertices.shape[1]
        self.target = None if target is None else dense("target", target, (n,))

    @classmethod
    def from_model(cls, model: "PolytopicAutoencoder", coefficient: Coefficient | Matrix) -> Self:
        """The k·r vertices of a trained autoencoder, scheduled by ζ = α ⊗ ρ.

        The target is the model's, where Σ ζᵢ Aᵢ is exact. If the model has none, it is the zero state.
        """
        if not hasattr(model, "coefficients"):
            raise InputError(
                f"model must be a PolytopicAutoencoder, got {type(model).__name__}; see from_pod"
            )
        target = np.zeros(model.state_size) if model.target is None else model.target
        return cls(model.vertices, model.coefficients, coefficient, target=target)

    @classmethod
    def from_pod(
        cls,
        pod: "POD",
        snapshots: Snapshots | ArrayLike,
        coefficient: Coefficient | Matrix,
        *,
        target: ArrayLike | None = None,
    ) -> Self:
        """The 2^r corners of the box around the POD coordinates of `snapshots`. It clips other states.

        The target is the zero state unless it is given.
        """
        values = snapshots.values if isinstance(snapshots, Snapshots) else snapshots
        box = BoundingBox(np.asarray(pod.encode(values), dtype=np.float64))
        vertices = pod.decode(box.corners)
        target = np.zeros(vertices.shape[1]) if target is None else target
        return cls(vertices, lambda states: box.weights(pod.encode(states)), coefficient, target=target)

    def schedule(self, states: ArrayLike) -> np.ndarray:
        """The weights ζ of states (T, n) or (n,), as (T, R) or (R,). They sum to one in float64."""
        count, n = self.vertices.shape
        states = dense("states", states, ("T", n), (n,))
        rows = np.atleast_2d(states)
        weights = convex_weights("the scheduling map's result", self._scheduling(rows), (len(rows), count))
        return weights.reshape(*states.shape[:-1], count)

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
            basis: (s, n), independent rows, such as `POD.modes` or those of `control_basis`.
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
            target_weights=None if self.target is None else self.schedule(self.target),
        )
