"""Steady states over a range of parameters, by linear finite elements."""

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad
from skfem.models.poisson import laplace
from skfem.models.poisson import mass as _mass

from keras_pae import Snapshots

RADIATION = 5e-8  # the Stefan-Boltzmann constant times an emissivity, in W/m²K⁴
NEWTON_STEPS = 5

_east = skfem.BilinearForm(lambda u, v, _: grad(u)[0] * v)
_north = skfem.BilinearForm(lambda u, v, _: grad(u)[1] * v)


def wind_sweep() -> Snapshots:
    """Convection and diffusion from a source in a square, as the wind turns through half a circle."""
    basis, angles, diffusivity = _square(), np.linspace(0, np.pi, 100), 0.03
    diffusion = skfem.BilinearForm(lambda u, v, _: diffusivity * dot(grad(u), grad(v))).assemble(basis)
    east, north = _east.assemble(basis), _north.assemble(basis)
    operators = [diffusion + np.cos(angle) * east + np.sin(angle) * north for angle in angles]
    return _solve(basis, operators, [_spot(basis, (0.5, 0.5), 0.1)] * len(angles), angles[:, None], ["angle"])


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
    loads = [skfem.LinearForm(lambda v, _: v).assemble(basis)] * len(operators)
    return _solve(basis, operators, loads, conductivities, [f"conductivity_{index}" for index in range(4)])


def heated_plate() -> Snapshots:
    """A radiating plate at 300 K and more, under a heater whose power and place vary, as does its cooling."""
    basis = _square()
    parameters = _drawn(150, [200, 0.3, 1, 5], [1000, 0.7, 4, 30])
    conduction, mass = laplace.assemble(basis), _mass.assemble(basis)
    states = []
    for power, place, conductivity, cooling in parameters:
        heat = power * _spot(basis, (place, 0.4), 0.15) / (np.pi * 0.15**2)
        rise = np.zeros(basis.N)
        for _ in range(NEWTON_STEPS):
            linear = conductivity * conduction + cooling * mass
            residual = linear @ rise + mass @ (RADIATION * ((300 + rise) ** 4 - 300**4)) - heat
            rise -= skfem.solve(linear + mass @ sparse.diags(4 * RADIATION * (300 + rise) ** 3), residual)
        states.append(300 + rise)
    return _snapshots(basis, states, parameters, ["power", "place", "conductivity", "cooling"])


def moving_front() -> Snapshots:
    """The layer between two streams, whose place at the inlet, direction and diffusivity vary."""
    basis = _square()
    parameters = _drawn(150, [0.35, -0.3, 0.006], [0.65, 0.3, 0.03])
    east, north = _east.assemble(basis), _north.assemble(basis)
    x, y = basis.mesh.p
    states = []
    for place, angle, diffusivity in parameters:
        operator = diffusivity * laplace.assemble(basis) + np.cos(angle) * east + np.sin(angle) * north
        inlet = (1 + np.tanh((y - place) / 0.05)) / 2
        fixed = np.flatnonzero((x == 0) | (y == 0) | (y == 1))
        states.append(skfem.solve(*skfem.condense(operator, np.zeros(basis.N), x=inlet, D=fixed)))
    return _snapshots(basis, states, parameters, ["place", "angle", "diffusivity"])


def quenched_source() -> Snapshots:
    """A source in an absorbing medium. There are few snapshots, and their sizes differ a hundredfold."""
    basis = _square()
    parameters = _drawn(40, [0, 0.3], [9, 0.7])
    operators = [laplace.assemble(basis) + np.exp(rate) * _mass.assemble(basis) for rate in parameters[:, 0]]
    loads = [_spot(basis, (place, 0.5), 0.2) for place in parameters[:, 1]]
    return _solve(basis, operators, loads, parameters, ["log_absorption", "place"])


def membrane() -> Snapshots:
    """An anisotropic membrane that is driven below its first resonance, at a place that varies."""
    basis = _square()
    parameters = _drawn(250, [0, 0.7, 0.3, 0.3, 0.15], [12, 2, 0.7, 0.7, 0.3])
    along = skfem.BilinearForm(lambda u, v, _: grad(u)[0] * grad(v)[0]).assemble(basis)
    across, mass = laplace.assemble(basis) - along, _mass.assemble(basis)
    operators = [ratio * along + across - squared * mass for squared, ratio in parameters[:, :2]]
    loads = [_spot(basis, (x, y), width) for x, y, width in parameters[:, 2:]]
    return _solve(basis, operators, loads, parameters, ["frequency_squared", "anisotropy", "x", "y", "width"])


def cooled_channel() -> Snapshots:
    """Warm fluid in a parabolic flow, at several speeds, past a wall that cools it from some place on."""
    basis = _square()
    parameters = _drawn(100, [np.log(3), 1, 0.2], [np.log(100), 20, 0.6])
    parameters[:, 0] = np.exp(parameters[:, 0])
    flow = skfem.BilinearForm(lambda u, v, w: 6 * w["x"][1] * (1 - w["x"][1]) * grad(u)[0] * v).assemble(
        basis
    )
    cooling = skfem.BilinearForm(lambda u, v, w: (1 + np.tanh((w["x"][0] - w["start"]) / 0.1)) / 2 * u * v)
    wall, inlet = basis.boundary(lambda x: x[1] == 0), np.flatnonzero(basis.mesh.p[0] == 0)
    states = []
    for peclet, biot, start in parameters:
        operator = laplace.assemble(basis) + peclet * flow + biot * cooling.assemble(wall, start=start)
        states.append(skfem.solve(*skfem.condense(operator, np.zeros(basis.N), x=np.ones(basis.N), D=inlet)))
    return _snapshots(basis, states, parameters, ["peclet", "biot", "start"])


def _drawn(count: int, low: list[float], high: list[float]) -> np.ndarray:
    return np.random.default_rng(0).uniform(low, high, (count, len(low)))


def _spot(basis: skfem.Basis, centre: tuple[float, float], width: float) -> np.ndarray:
    """The load of a Gaussian source."""

    def source(v: skfem.DiscreteField, w: dict) -> np.ndarray:
        return np.exp(-((w["x"][0] - centre[0]) ** 2 + (w["x"][1] - centre[1]) ** 2) / width**2) * v

    return skfem.LinearForm(source).assemble(basis)


def _square() -> skfem.Basis:
    return skfem.Basis(skfem.MeshTri().refined(5), skfem.ElementTriP1())


def _solve(
    basis: skfem.Basis,
    operators: list[sparse.csr_matrix],
    loads: list[np.ndarray],
    parameters: np.ndarray,
    names: list[str],
) -> Snapshots:
    """One state for each operator and load, zero on the boundary."""
    systems = (skfem.condense(*system, D=basis.get_dofs()) for system in zip(operators, loads, strict=True))
    return _snapshots(basis, [skfem.solve(*system) for system in systems], parameters, names)


def _snapshots(
    basis: skfem.Basis, states: list[np.ndarray], parameters: np.ndarray, names: list[str]
) -> Snapshots:
    mesh = basis.mesh
    return Snapshots(
        np.array(states), nodes=mesh.p.T, cells=mesh.t.T, parameters=parameters, parameter_names=names
    )
