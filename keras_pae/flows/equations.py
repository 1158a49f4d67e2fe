"""The semi-discrete incompressible Navier-Stokes equations."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from keras_pae._support.checks import within
from keras_pae.errors import DivergenceError, InputError
from keras_pae.flows.devices import Jet, jet_loads, mirror_matrix, probe_matrix
from keras_pae.flows.elements import TaylorHood
from keras_pae.flows.mesh import Box
from keras_pae.flows.saddle import SaddleSolver

NEWTON_STEPS = 40  # several times what the built-in flows take
NEWTON_TOLERANCE = 1e-10  # of the relative update, after which only round-off is left
NEWTON_RADIUS = 0.05  # Picard steps lead the way until the relative update is this small
LEAK_TOLERANCE = 1e-3  # of the largest flux that the boundary's top speed could carry
PENALTY = 1e-5  # ε of the jets' Robin condition; their velocity is off by ε times the stress


class NavierStokes:
    """M v' + A v + N(v) v − Jᵀ p = B u  on the `free` rows,  J v = 0,  v given on the `fixed` rows,  y = C v.

    A velocity holds all x-components, then all y-components, boundary nodes included: n = 2 N.

    Args:
        nodes: (N, 2).
        cells: (E, 6): three corners, then the midpoints of edges 01, 12 and 20. Edges may be curved.
        viscosity: the kinematic viscosity.
        boundary: maps boundary points (B, 2) and a time to the velocities (B, 2) there.
        outflow: maps the midpoints (B, 2) of the boundary edges to a mask of those with the do-nothing
            condition. Without it the velocity is given on the whole boundary.
        jets: one for each input uⱼ. It maps boundary points (B, 2) to the velocities (B, 2) that uⱼ = 1
            blows there, zero away from its slot. A Robin penalty imposes them, so their nodes are free.
        probes: boxes (left, right, bottom, top), in each of which both components are averaged.

    Attributes:
        mass: M, sparse (n, n).
        diffusion: A, sparse (n, n), with the viscosity and the jets' penalty in it.
        divergence: J, sparse (P, n).
        inputs: B, (n, m).
        jet_profiles: (n, m). In the slots, v is `jet_profiles @ u`.
        outputs: C, sparse (2 · probes, n): the x-velocities, then the y-velocities.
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
        jets: Sequence[Jet] = (),
        probes: Sequence[Box] = (),
    ) -> None:
        self.viscosity = within("viscosity", viscosity, 0, open_low=True)
        self._space = space = TaylorHood(nodes, cells)
        self.nodes, self.cells, self.pressure_nodes = space.nodes, space.cells, space.corners

        stiffness = (space.dx.T * space.weights) @ space.dx + (space.dy.T * space.weights) @ space.dy
        self.mass = _on_both_components(space.weighted @ space.value)
        self.diffusion = _on_both_components(self.viscosity * stiffness)
        self.divergence = ((space.pressure.T * space.weights) @ sp.hstack([space.dx, space.dy])).tocsr()

        edges = space.boundary_edges
        is_open = _open_edges(self.nodes[edges[:, 2]], outflow)
        self._boundary, self._enclosed = boundary, not is_open.any()
        if len(jets) and self._enclosed:
            raise InputError("jets need an outflow, through which what they blow can leave")

        loads, lengths = jet_loads(space, edges[~is_open], jets)
        on_x, on_y = np.split(np.abs(loads).sum(axis=1), 2)
        in_slot = on_x + on_y > 0
        self.inputs = loads / PENALTY
        self.jet_profiles = loads / np.tile(np.where(in_slot, lengths, 1), 2)[:, None]
        self.outputs = probe_matrix(space, probes)
        if in_slot.any():
            # Lumped, so that a jet keeps its flux on any mesh and leaves the rest of the wall at rest.
            self.diffusion += _on_both_components(sp.diags_array(in_slot * lengths / PENALTY))

        walls = np.unique(edges[~is_open])
        self._wall_points, self._is_held = self.nodes[walls], ~in_slot[walls]
        held = walls[self._is_held]
        self.fixed = np.concatenate([held, held + len(self.nodes)])
        self.free = np.setdiff1d(np.arange(2 * len(self.nodes)), self.fixed)
        self._flux = self.divergence.sum(axis=0)[self.fixed]
        self.boundary_values()

    def boundary_values(self, time: float = 0.0) -> np.ndarray:
        """The values of `v[fixed]`."""
        velocities = np.asarray(self._boundary(self._wall_points, time), dtype=np.float64)
        if velocities.shape != self._wall_points.shape or not np.isfinite(velocities).all():
            raise InputError(
                f"boundary must return finite velocities of shape {self._wall_points.shape}; "
                f"at time {time:g} it did not (shape {velocities.shape})"
            )
        if velocities[~self._is_held].any():
            raise InputError(f"a jet must lie in a wall at rest, but boundary moves it at time {time:g}")
        values = velocities[self._is_held].T.ravel()
        leak = self._flux @ values
        largest_flux = np.abs(self._flux).sum() * np.abs(values).max()
        if self._enclosed and abs(leak) > LEAK_TOLERANCE * largest_flux:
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

    def coefficient(self, velocity: ArrayLike, *, about: ArrayLike) -> sp.csr_array:
        """A(v), affine in v, of  M x' = A(v) x + Jᵀ p + B u  for the deviation x = v − `about`.

        `about` is a steady state. A(about) is the linearisation there.
        """
        return -(self.diffusion + self.shear(about) + self.convection(velocity))

    def jacobian(self, velocity: ArrayLike) -> sp.csr_array:
        """The linearisation at v, −A − N(v) − L(v), which is affine in v too."""
        return self.coefficient(velocity, about=velocity)

    def mirror(self) -> sp.csr_array:
        """Sparse (n, n): it reflects a velocity in the domain's horizontal centre line."""
        return mirror_matrix(self._space)

    def stokes(self) -> tuple[np.ndarray, np.ndarray]:
        """The steady velocity (n,) and pressure (P,) without convection."""
        return self.solver(self.diffusion).solve(np.zeros(self.mass.shape[0]), self.boundary_values())

    def steady(self) -> tuple[np.ndarray, np.ndarray]:
        """A steady velocity (n,) and pressure (P,), stable or not, by Picard's and then Newton's method."""
        velocity, _ = self.stokes()
        change = np.inf
        for _ in range(NEWTON_STEPS):
            matrix, force = self.diffusion + self.convection(velocity), np.zeros_like(velocity)
            if change < NEWTON_RADIUS:
                matrix, force = matrix + self.shear(velocity), self.convect(velocity, velocity)
            previous = velocity
            velocity, pressure = self.solver(matrix).solve(force, self.boundary_values())
            change = float(np.linalg.norm(velocity - previous) / (np.linalg.norm(velocity) or 1))
            if change < NEWTON_TOLERANCE:
                return velocity, pressure
        raise DivergenceError(
            f"no steady state after {NEWTON_STEPS} steps; raise the viscosity or refine the mesh"
        )

    def solver(self, matrix: sp.sparray) -> SaddleSolver:
        """The factors of  K v − Jᵀ p = f,  J v = 0  for this `matrix` K, with the flow's fixed rows."""
        return SaddleSolver(matrix, self.divergence, self.fixed, self._enclosed)

    def _components(self, name: str, velocity: ArrayLike) -> np.ndarray:
        """One velocity (n,) as its x and y parts (2, N)."""
        return one_velocity(name, velocity, self.mass.shape[0]).reshape(2, -1)


def one_velocity(name: str, velocity: ArrayLike, size: int) -> np.ndarray:
    """`velocity` as a float64 array (size,)."""
    vector = np.asarray(velocity, dtype=np.float64)
    if vector.shape != (size,):
        raise InputError(f"{name} must be one velocity of shape ({size},), got shape {vector.shape}")
    return vector


def _open_edges(midpoints: np.ndarray, outflow: Callable[[np.ndarray], ArrayLike] | None) -> np.ndarray:
    count = len(midpoints)
    is_open = np.zeros(count, bool) if outflow is None else np.asarray(outflow(midpoints))
    if is_open.shape != (count,) or is_open.dtype != bool or is_open.all():
        raise InputError(f"outflow must return a boolean mask of shape ({count},) that is not all true")
    return is_open


def _on_both_components(block: sp.sparray) -> sp.csr_array:
    return sp.block_diag([block, block], format="csr")
