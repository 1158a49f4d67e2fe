"""Steady states over a range of parameters, by linear finite elements."""

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad

from keras_pae import Snapshots


def wind_sweep() -> Snapshots:
    """Convection and diffusion from a source in a square, as the wind turns through half a circle."""
    basis, angles, diffusivity = _square(), np.linspace(0, np.pi, 100), 0.03
    diffusion = skfem.BilinearForm(lambda u, v, _: diffusivity * dot(grad(u), grad(v))).assemble(basis)
    east = skfem.BilinearForm(lambda u, v, _: grad(u)[0] * v).assemble(basis)
    north = skfem.BilinearForm(lambda u, v, _: grad(u)[1] * v).assemble(basis)
    source = skfem.LinearForm(lambda v, w: np.exp(-np.sum((w.x - 0.5) ** 2, axis=0) / 0.1**2) * v)
    operators = [diffusion + np.cos(angle) * east + np.sin(angle) * north for angle in angles]
    return _solve(basis, operators, source.assemble(basis), angles[:, None])


def thermal_block() -> Snapshots:
    """A heated square whose four quarters have conductivities from 0.1 to 1."""
    basis = _square()
    conductivities = 10 ** np.random.default_rng(0).uniform(-1, 0, (250, 4))

    @skfem.BilinearForm
    def conduction(u: skfem.DiscreteField, v: skfem.DiscreteField, w: dict) -> np.ndarray:
        x, y = w["x"]
        return ((x > 0.5) + 2 * (y > 0.5) == w["quarter"]) * dot(grad(u), grad(v))

    quarters = [conduction.assemble(basis, quarter=quarter) for quarter in range(4)]
    operators = [sum(c * part for c, part in zip(row, quarters, strict=True)) for row in conductivities]
    return _solve(basis, operators, skfem.LinearForm(lambda v, _: v).assemble(basis), conductivities)


def _square() -> skfem.Basis:
    return skfem.Basis(skfem.MeshTri().refined(5), skfem.ElementTriP1())


def _solve(
    basis: skfem.Basis, operators: list[sparse.csr_matrix], load: np.ndarray, parameters: np.ndarray
) -> Snapshots:
    """One state for each operator, zero on the boundary."""
    boundary = basis.get_dofs()
    values = np.array([skfem.solve(*skfem.condense(operator, load, D=boundary)) for operator in operators])
    return Snapshots(values, nodes=basis.mesh.p.T, cells=basis.mesh.t.T, parameters=parameters)
