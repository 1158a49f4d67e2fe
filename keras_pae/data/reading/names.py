"""What the customary names of arrays, axes, columns and files suggest. The values have the last word."""

import re
from collections.abc import Sequence
from enum import StrEnum
from functools import lru_cache


class Role(StrEnum):
    """What a column or an array is."""

    FIELD = "field"
    COORDINATE = "coordinate"
    POINT = "point name"  # tells the points of a table apart, where it has no coordinates
    CELLS = "cells"
    MASS = "mass"
    TIME = "time"
    RUN = "run"
    PARAMETER = "parameter"
    INPUT = "input"
    KEY = "snapshot name"  # tells the snapshots of a long table apart
    VALID = "validity flag"  # positive where the field is valid
    FLAG = "outlier flag"  # has its most common value where the field is valid
    UNREAD = "unread field"
    LABEL = "unused label"  # has one value a snapshot
    BOOKKEEPING = "bookkeeping"


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIMES = _words(
    "t time times tt ts tspan tvec tgrid tstar teval tout timestep timesteps timevalue timevalues timevector "
    "timestamp timestamps tcoordinate validtime solutiontime flowtime physicaltime simtime simulationtime "
    "timewhole timesec timems tsec tms totaltime currenttime date datetime zeit elapsed elapsedtime simt"
)
STEPS = _words(
    "step steps frame frames snapshot snapshots snap sample samples record iteration iter nt cycle istep "
    "year month day hour days hours minutes seconds"
)
RUNS = _words(
    "run runs runid traj trajectory trajectories trajectoryid episode member members ensemble ens "
    "ensemblemember memberid realization realisation trace"
)
CASES = _words(  # runs, or snapshots
    "case cases caseid sim simulation simid experiment trial scenario seed config rep replicate"
)
PARAMETERS = _words(
    "mu mus param params parameter parameters re reynolds aoa ra rayleigh nu viscosity ma mach"
)
INPUTS = _words("input inputs control controls ctrl forcing actuation")
NODES = _words(
    "nodes node points pts coords coordinates coors coord xy xyz vertices verts geometry positions pos grid "
    "mesh meshpos nodecoords dofcoords dofcoordinates centers centres centroids xstar"
)
CELLS = _words("cells elements elems elem triangles tri tris connectivity conn topology faces quads tets")
SIZES = _words("volume volumes cellvolume cellvolumes area areas cellarea")
MASSES = _words("mass m massmatrix massmat weights quadratureweights volumes cellvolumes areas cellarea")
COMPONENTS = _words(
    "component components comp channel channels c variable var field quantity direction species"
)
PLACES = _words(
    "node nodeid nodenumber nodelabel cell cellid cellnumber point pointid element elementid station sensor "
    "probe dof vtkoriginalpointids"
)
SITES = _words("site gauge location position place channel well buoy")
COUNTERS = PLACES | _words("index id i j k n no row rowid rownumber idx counter unnamed0") | {""}
SOLVER = _words("dt deltat deltatime timestepsize iterspertimestep cfl courant walltime cputime")
# Programs agree that these flags are positive for a valid value.
VALID = _words("chc valid isvalid validflag validity vectortype typevector vtkvalidpointmask")
# They disagree on these, and some have replaced the flagged values already.
FLAGS = _words("flag flags mask masked status outlier isoutlier invalid spurious")
QUALITY = VALID | FLAGS | _words("snr s2n sig2noise quality peakratio correlation correlationvalue")
# Coordinates only if they repeat from one snapshot to the next, since r may be a density or a residual.
CURVILINEAR = _words("r radius rad theta phi s arclength xi eta zeta x0 x1 x2 x3 radialcoordinate")

_REMEMBERED = 2**16  # names. Each column of a wide table is looked at many times
NUMBER = re.compile(r"\d+(?:[.p]\d+)?(?:e[-+]?\d+)?", re.IGNORECASE)  # some codes write 0.5 as 0p5
_AXIS = re.compile(
    r"(?:pos|position|coord|coords|coordinate|grid|mesh|node|nodes|points?|centroid|cent(?:er|re))?([xyz])\1?"
    r"(?:s|c|pos|position|coord|coords|coordinate|coordinates|grid|mesh|vec|star|mm|cm|m|px|pix)?"
)
_OTHER_AXES = {
    name: axis
    for axis, text in enumerate(
        (
            "lon long longitude navlon points0 coordinates0 easting",  # ParaView writes "Points:0"
            "lat latitude navlat points1 coordinates1 northing",
            "depth lev level plev pressurelevel isobaricinhpa altitude points2 coordinates2",
        )
    )
    for name in text.split()
}
_UNIT = re.compile(r"\s*[\[(](?!\d+[\])])[^=\])]*[\])]+|\s+(?:[mcµu]?m|px|pixels?|m?s)(?:/\w+)?$")
_DIRECTIONS = (("u", "v", "w"), ("x", "y", "z"), (":0", ":1", ":2"), ("eastward", "northward"))
_NUMBERED_VELOCITY = re.compile(r"(u|v|vel|velocity)[_\[(]?\d[\])]?")


@lru_cache(_REMEMBERED)
def label(name: str) -> str:
    """A name without its unit: "U[m/s]" and "U m/s" are "U"."""
    return _UNIT.sub("", name.strip()).strip() or name.strip()


def field_label(name: str) -> str:
    """What to call a field in reports and written files."""
    bare = re.sub(r"[/._]?\*", "", label(name)).strip("/")
    return "state" if bare in ("", "snapshots") else bare


@lru_cache(_REMEMBERED)
def key(name: str) -> str:
    """The last part of an array's path, reduced to lower-case letters and digits."""
    if re.fullmatch(r"[txyzr]/[a-z]\w*", name.strip(), re.IGNORECASE) and not name.islower():
        return name.strip()[0].lower()  # made dimensionless, as in x/D
    name = re.sub(r"[/.]\*(?=_\d+$)", "", name)  # a column of the series `input.*`
    parts = [re.sub(r"[\W_]", "", part).lower() for part in re.split(r"[/.]", label(name))]
    return next((part for part in reversed(parts) if part), "")


def axis_of(name: str) -> int | None:
    """0, 1 or 2 for the name of an x, y or z coordinate."""
    if re.fullmatch(r"[xyz]/[a-z]\w?", name.strip()):
        name = name.strip()[0]
    match = _AXIS.fullmatch(key(name))
    return "xyz".index(match[1]) if match else _OTHER_AXES.get(key(name))


def suggests(name: str) -> Role | None:
    """The role that a name suggests for something with one value a snapshot. Steps count as time."""
    word = key(name)
    if word in TIMES | STEPS:
        return Role.TIME
    if word in RUNS | CASES:
        return Role.RUN
    stem = word.rstrip("0123456789")
    if stem in PARAMETERS or word.startswith("param"):
        return Role.PARAMETER
    is_input = stem in INPUTS or word.startswith(("input", "control")) or stem.endswith(("input", "ctrl"))
    return Role.INPUT if is_input else None


def is_surely_time(name: str) -> bool:
    """A capital T, alone or with a subscript, is as often a temperature."""
    return key(name) in TIMES and not re.search(r"(^|[/.])T_?\w?$", label(name))


def is_bookkeeping(name: str) -> bool:
    """Flags of quality, and the arrays that VTK keeps for itself."""
    return key(name) in QUALITY or name.startswith("vtk")


def flag_role(name: str) -> Role | None:
    return Role.VALID if key(name) in VALID else Role.FLAG if key(name) in FLAGS else None


def vectors(names: Sequence[str]) -> list[list[str]]:
    """Groups of names that are the components of one vector: u, v, w or Ux, Uy or U:0, U:1 or u1, u2."""
    lowered = {label(name).lower(): name for name in names if axis_of(name) is None}
    groups = []
    numbered: dict[str, list[str]] = {}
    for text, name in lowered.items():
        if velocity := _NUMBERED_VELOCITY.fullmatch(text):
            numbered.setdefault(velocity[1], []).append(name)
        for first, *rest in _DIRECTIONS:
            for found in re.finditer(first, text):
                others = [lowered.get(text[: found.start()] + part + text[found.end() :]) for part in rest]
                if others[0] is not None:
                    groups.append([name, *filter(None, others)])
    return groups or [sorted(group) for group in numbered.values() if len(group) in (2, 3)]


@lru_cache(_REMEMBERED)
def pattern(name: str) -> str:
    """The name with a star for each number, which the members of a series share."""
    return re.sub(rf"[-+]?{NUMBER.pattern}", "*", name, flags=re.IGNORECASE)
