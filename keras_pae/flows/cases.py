"""The paper's single and double cylinder."""

import sys
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from keras_pae._support.checks import whole, within
from keras_pae.data import Snapshots
from keras_pae.errors import DivergenceError, InputError
from keras_pae.flows.equations import NavierStokes
from keras_pae.flows.mesh import Box, Cylinder, channel_mesh
from keras_pae.flows.stepping import integrate


@dataclass(frozen=True)
class Resolution:
    """Edge lengths on the cylinders, in the near wake, in the far wake and elsewhere, and the time step."""

    wall: float
    near: float
    far: float
    outer: float
    time_step: float


@dataclass(frozen=True)
class CylinderJet:
    """A slot between two angles, in degrees from the rear, that blows radially with the profile 6s(1 − s)."""

    cylinder: Cylinder
    first: float
    last: float

    def __call__(self, points: np.ndarray) -> np.ndarray:
        x, y, radius = self.cylinder
        offsets = points - (x, y)
        distances = np.linalg.norm(offsets, axis=1)
        angles = np.degrees(np.arctan2(offsets[:, 1], offsets[:, 0]))
        s = np.clip((angles - self.first) / (self.last - self.first), 0, 1)
        speeds = np.where(distances < ON_CYLINDER * radius, 6 * s * (1 - s), 0)
        return offsets * (speeds / distances)[:, None]


@dataclass(frozen=True)
class Case:
    box: Box
    cylinders: tuple[Cylinder, ...]
    near_wake: Box
    far_wake: Box
    length: float  # the viscosity is length / Re, since the mean inflow is 1
    reynolds: float
    start: float
    end: float
    n_snapshots: int
    resolutions: dict[str, Resolution]
    jets: tuple[CylinderJet, ...] = ()
    probes: tuple[Box, ...] = ()

    def mesh(self, resolution: Resolution) -> tuple[np.ndarray, np.ndarray]:
        def size(points: np.ndarray) -> np.ndarray:
            wall = np.min(
                [np.hypot(*(points - (x, y)).T) - radius for x, y, radius in self.cylinders], axis=0
            )
            wanted = np.minimum(resolution.outer, resolution.wall + GRADING * np.abs(wall))
            for box, inside in ((self.near_wake, resolution.near), (self.far_wake, resolution.far)):
                distance = np.linalg.norm(points - np.clip(points, box[::2], box[1::2]), axis=1)
                wanted = np.minimum(wanted, inside + GRADING * distance)
            return wanted

        return channel_mesh(self.box, self.cylinders, size)


GRADING = 0.25  # growth of the edge length per unit of distance
ON_CYLINDER = 1.5  # in radii: boundary points this near the centre are the cylinder's, not the channel's
MESH_TOLERANCE = 1e-6  # of the channel's length, within which a node lies on a side
RETRIES = 2  # halvings of a default time step that blows up
SINGLE_CYLINDER = (2 / 3, 0.5, 0.05)
RESOLUTIONS = ("coarse", "paper")
CASES = {
    "single": Case(
        box=(0, 5, 0, 1),
        cylinders=(SINGLE_CYLINDER,),
        near_wake=(0.6, 1.4, 0.38, 0.62),
        far_wake=(0.6, 5, 0.3, 0.7),
        length=0.05,
        reynolds=40,
        start=0,
        end=16,
        n_snapshots=800,
        resolutions={
            "coarse": Resolution(0.014, 0.035, 0.06, 0.12, time_step=0.02 / 7),
            "paper": Resolution(0.006, 0.017, 0.027, 0.052, time_step=0.02 / 12),
        },
        jets=(CylinderJet(SINGLE_CYLINDER, 45, 60), CylinderJet(SINGLE_CYLINDER, -60, -45)),
        probes=tuple((2, 2.1, bottom, top) for bottom, top in pairwise(np.linspace(0.3, 0.7, 4))),
    ),
    "double": Case(
        box=(-20, 50, -20, 20),
        cylinders=((0, -1, 0.5), (0, 1, 0.5)),
        near_wake=(-1, 15, -4, 4),
        far_wake=(0, 50, -8, 8),
        length=1,
        reynolds=60,
        start=240,
        end=760,
        n_snapshots=1152,
        resolutions={
            "coarse": Resolution(0.16, 0.65, 1.2, 3.5, time_step=0.04),
            "paper": Resolution(0.065, 0.31, 0.578, 1.5, time_step=0.019),
        },
    ),
}


def cylinder_flow(
    case: str,
    *,
    resolution: str = "coarse",
    reynolds: float | None = None,
    mesh: tuple[ArrayLike, ArrayLike] | None = None,
    actuated: bool = False,
) -> NavierStokes:
    """The equations of the "single" or the "double" cylinder: parabolic inflow, no slip, free outflow.

    Args:
        resolution: "coarse" or "paper".
        reynolds: on the single cylinder's radius, and on the double's diameter; the paper's if None.
        mesh: (nodes, cells) of your own P2 mesh of the same channel, used in place of the built-in one.
        actuated: give the single cylinder its upper and lower jet, and six outputs in the wake.
    """
    setup, level = _look_up(case, resolution)
    if actuated and not setup.jets:
        raise InputError(f'only the "single" cylinder has jets, got actuated=True for {case!r}')
    reynolds = setup.reynolds if reynolds is None else within("reynolds", reynolds, 0, open_low=True)
    left, right, bottom, top = setup.box
    tolerance = MESH_TOLERANCE * (right - left)

    def inflow(points: np.ndarray, time: float) -> np.ndarray:
        s = (points[:, 1] - bottom) / (top - bottom)
        return np.outer((points[:, 0] < left + tolerance) * 6 * s * (1 - s), [1, 0])

    nodes, cells = setup.mesh(level) if mesh is None else mesh
    nodes = np.asarray(nodes)
    if nodes.ndim == 2 and nodes.shape[1] == 2 and nodes.size:
        extent = np.column_stack([nodes.min(axis=0), nodes.max(axis=0)]).ravel()
        if np.abs(extent - setup.box).max() > tolerance:
            raise InputError(
                f"mesh spans {extent.tolist()}, but the {case} cylinder's channel is {setup.box}"
            )
    return NavierStokes(
        nodes,
        cells,
        viscosity=setup.length / reynolds,
        boundary=inflow,
        outflow=lambda points: points[:, 0] > right - tolerance,
        jets=setup.jets if actuated else (),
        probes=setup.probes if actuated else (),
    )


def simulate(
    case: str,
    *,
    resolution: str = "coarse",
    reynolds: float | None = None,
    start: float | None = None,
    end: float | None = None,
    n_snapshots: int | None = None,
    time_step: float | None = None,
    progress: bool = False,
) -> Snapshots:
    """Run `cylinder_flow` from its Stokes solution at t = 0, and take `n_snapshots` evenly over [start, end).

    The times left at None are the paper's. Without a `time_step` one is chosen for the mesh and the Reynolds
    number, and a run that blows up all the same starts again with half of it.
    """
    setup, level = _look_up(case, resolution)
    start = setup.start if start is None else start
    end = setup.end if end is None else end
    count = setup.n_snapshots if n_snapshots is None else whole("n_snapshots", n_snapshots, 1)
    if not 0 <= start < end < np.inf:
        raise InputError(f"the times must satisfy 0 <= start < end, got start={start:g} and end={end:g}")
    flow = cylinder_flow(case, resolution=resolution, reynolds=reynolds)
    initial, times = flow.stokes()[0], np.linspace(start, end, count, endpoint=False)
    if time_step is None:
        relative_viscosity = setup.reynolds * flow.viscosity / setup.length  # 1 at the paper's Re
        time_step = level.time_step * min(1, relative_viscosity) ** 0.5
        for _ in range(RETRIES):
            try:
                return integrate(flow, initial, times, time_step=time_step, progress=progress)
            except DivergenceError:
                time_step /= 2
                if progress:
                    print(f"The flow blew up; starting again with steps of {time_step:.3g}", file=sys.stderr)
    return integrate(flow, initial, times, time_step=time_step, progress=progress)


def _look_up(case: str, resolution: str) -> tuple[Case, Resolution]:
    if case not in CASES:
        raise InputError(f"case must be one of {tuple(CASES)}, got {case!r}")
    if resolution not in RESOLUTIONS:
        raise InputError(f"resolution must be one of {RESOLUTIONS}, got {resolution!r}")
    return CASES[case], CASES[case].resolutions[resolution]
