"""The semi-discrete incompressible Navier-Stokes equations."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from keras_pae._support.checks import within
from keras_pae.errors import DivergenceError, InputError
from keras_pae.flows.elements import TaylorHood
from keras_pae.flows.saddle import SaddleSolver

NEWTON_STEPS = 40
NEWTON_TOLERANCE = 1e-10
NEWTON_RADIUS = 0.05  # Picard steps lead the way until the relative update is this small
LEAK_TOLERANCE = 1e-3


class NavierStokes:
    """M v' + A v + N(v) v − Jᵀ p = 0  on the `free` rows,  J v = 0,  and v given on the `fixed` rows.

    A velocity holds all x-components, then all y-components, boundary nodes included: n = 2 N.

    Args:
        nodes: (N, 2).
        cells: (E, 6): three corners, then the midpoints of edges 01, 12 and 20. Edges may be curved.
        viscosity: the kinematic viscosity.
        boundary: maps boundary points (B, 2) and a time to the velocities (B, 2) there.
        outflow: maps the midpoints (B, 2) of the boundary edges to a mask of those with the do-nothing
            condition. Without it the velocity is given on the whole boundary.

    Attributes:
        mass: M, sparse (n, n).
        diffusion: A, sparse (n, n), with the viscosity in it.
        divergence: J, sparse (P, n).
        fixed, free: the indices into a velocity that `boundary` does and does not prescribe.
        pressure_nodes: (P,), the node of each pressure unknown.
    """

    def __init__(
        self,
        nodes: ArrayLike,
        cells: ArrayLike,
        *,
        viscosity: float,
        boundary: Callable[[np.ndarray, float], ArrayLike],
        outflow: Callable[[np.ndarray], ArrayLike] | None = None,
    ) -> None:
        self.viscosity = within("viscosity", viscosity, 0, open_low=True)
        self._space = space = TaylorHood(nodes, cells)
        self.nodes, self.cells, self.pressure_nodes = space.nodes, space.cells, space.corners

        stiffness = (space.dx.T * space.weights) @ space.dx + (space.dy.T * space.weights) @ space.dy
        self.mass = _on_both_components(space.weighted @ space.value)
        self.diffusion = _on_both_components(self.viscosity * stiffness)
        self.divergence = ((space.pressure.T * space.weights) @ sp.hstack([space.dx, space.dy])).tocsr()

        edges = space.boundary_edges
        is_open = (
            np.zeros(len(edges), bool) if outflow is None else np.asarray(outflow(self.nodes[edges[:, 2]]))
        )
        if is_open.shape != (len(edges),) or is_open.dtype != bool or is_open.all():
            raise InputError(
                f"outflow must return a boolean mask of shape ({len(edges)},) that is not all true"
            )
        held = np.unique(edges[~is_open])
        self._boundary, self._held_points, self._enclosed = boundary, self.nodes[held], not is_open.any()
        self.fixed = np.concatenate([held, held + len(self.nodes)])
        self.free = np.setdiff1d(np.arange(2 * len(self.nodes)), self.fixed)
        self._flux = self.divergence.sum(axis=0)[self.fixed]
        self.boundary_values()

    def boundary_values(self, time: float = 0.0) -> np.ndarray:
        """The values of `v[fixed]`."""
        velocities = np.asarray(self._boundary(self._held_points, time), dtype=np.float64)
        if velocities.shape != self._held_points.shape or not np.isfinite(velocities).all():
            raise InputError(
                f"boundary must return finite velocities of shape {self._held_points.shape}; "
                f"at time {time:g} it did not (shape {velocities.shape})"
            )
        values = velocities.T.ravel()
        leak = self._flux @ values
        if self._enclosed and abs(leak) > LEAK_TOLERANCE * np.abs(self._flux).sum() * np.abs(values).max():
            raise InputError(
                f"the boundary velocity has a net flux of {leak:.3g}; balance it or pass outflow"
            )
        return values

    def convection(self, wind: ArrayLike) -> sp.csr_array:
        """N(w), sparse (n, n) and linear in w: N(w) v is the weak form of (w·∇) v."""
        space = self._space
        wx, wy = (space.value @ part for part in self._components("wind", wind))
        return _on_both_components(space.weighted @ (space.dx * wx[:, None] + space.dy * wy[:, None]))

    def convect(self, wind: ArrayLike, velocity: ArrayLike) -> np.ndarray:
        """N(w) v, without assembling N(w)."""
        space = self._space
        wx, wy = (space.value @ part for part in self._components("wind", wind))
        parts = self._components("velocity", velocity)
        return np.concatenate([space.weighted @ (wx * (space.dx @ v) + wy * (space.dy @ v)) for v in parts])

    def shear(self, velocity: ArrayLike) -> sp.csr_array:
        """L(v), sparse (n, n), with L(v) w = N(w) v. The Jacobian of N(v) v is N(v) + L(v)."""
        space = self._space
        blocks = [
            [
                space.weighted @ (space.value * (derivative @ v)[:, None])
                for derivative in (space.dx, space.dy)
            ]
            for v in self._components("velocity", velocity)
        ]
        return sp.block_array(blocks, format="csr")

    def stokes(self) -> tuple[np.ndarray, np.ndarray]:
        """The steady velocity (n,) and pressure (P,) without convection."""
        return self._solver(self.diffusion).solve(np.zeros(self.mass.shape[0]), self.boundary_values())

    def steady(self) -> tuple[np.ndarray, np.ndarray]:
        """A steady velocity (n,) and pressure (P,), stable or not, by Picard's and then Newton's method."""
        velocity, _ = self.stokes()
        change = np.inf
        for _ in range(NEWTON_STEPS):
            matrix, force = self.diffusion + self.convection(velocity), np.zeros_like(velocity)
            if change < NEWTON_RADIUS:
                matrix, force = matrix + self.shear(velocity), self.convect(velocity, velocity)
            previous = velocity
            velocity, pressure = self._solver(matrix).solve(force, self.boundary_values())
            change = float(np.linalg.norm(velocity - previous) / (np.linalg.norm(velocity) or 1))
            if change < NEWTON_TOLERANCE:
                return velocity, pressure
        raise DivergenceError(
            f"no steady state after {NEWTON_STEPS} steps; raise the viscosity or refine the mesh"
        )

    def _solver(self, matrix: sp.sparray) -> SaddleSolver:
        return SaddleSolver(matrix, self.divergence, self.fixed, self._enclosed)

    def _components(self, name: str, velocity: ArrayLike) -> np.ndarray:
        """One velocity (n,) as its x and y parts (2, N)."""
        vector, n = np.asarray(velocity, dtype=np.float64), self.mass.shape[0]
        if vector.shape != (n,):
            raise InputError(f"{name} must be one velocity of shape ({n},), got shape {vector.shape}")
        return vector.reshape(2, -1)


def _on_both_components(block: sp.sparray) -> sp.csr_array:
    return sp.block_diag([block, block], format="csr")
