"""What the customary names of arrays, axes, columns and files mean."""

import re
from collections.abc import Sequence


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIMES = _words(
    "t time times tt ts tspan tvec tgrid tstar teval tout timestep timesteps timevalue timevalues timevector "
    "timestamp timestamps tcoordinate validtime solutiontime"
)
SWEEPS = _words("mu mus param params parameter parameters re reynolds")
STEPS = _words("step steps frame frames snapshot snapshots snap sample samples record iteration nt")
NODES = _words(
    "nodes node points pts coords coordinates coors coord xy xyz vertices verts geometry positions pos grid "
    "mesh meshpos nodecoords dofcoords dofcoordinates centers centres centroids xstar"
)
CELLS = _words("cells elements elems elem triangles tri tris connectivity conn topology faces quads tets")
MASSES = _words("mass m massmatrix massmat weights quadratureweights volumes cellvolumes areas cellarea")
COMPONENTS = _words("component components comp channel channels c variable var field direction")
COUNTERS = _words("index id i j k n no row node nodeid nodenumber cellnumber pointid unnamed0") | {""}
QUALITY = _words(
    "flag flags mask masked valid isvalid chc snr s2n sig2noise status quality vectortype typevector "
    "peakratio correlation correlationvalue vtkvalidpointmask"
)

NUMBER = re.compile(r"(?:(?<=[_=])-)?\d+(?:\.\d+)?(?:e[-+]\d+)?", re.IGNORECASE)
_AXIS = re.compile(
    r"(?:pos|position|coord|coords|coordinate|grid|mesh|node|nodes)?([xyz])\1?"
    r"(?:s|c|pos|position|coord|coords|coordinate|coordinates|grid|mesh|vec|star|mm|cm|m|px|pix)?"
)
_OTHER_AXES = {"lon": 0, "longitude": 0, "navlon": 0, "lat": 1, "latitude": 1, "navlat": 1, "depth": 2}
_OTHER_AXES |= {f"points{axis}": axis for axis in range(3)}  # ParaView's "Points:0"


def label(name: str) -> str:
    """A name without its unit: "U[m/s]" and "U m/s" are "U"."""
    bare = re.sub(r"\s*[\[(].*?[\])]|\s+(?:[mcµu]?m|px|pixels?|m?s)(?:/\w+)?$", "", name.strip())
    return bare.strip() or name.strip()


def field_label(name: str) -> str:
    """What to call a field in reports and written files."""
    bare = re.sub(r"[/._]?\*", "", label(name)).strip("/")
    return "state" if bare in ("", "snapshots") else bare


def key(name: str) -> str:
    """The last part of an array's path, reduced to lower-case letters and digits."""
    parts = [re.sub(r"[\W_]", "", part).lower() for part in re.split(r"[/.]", label(name))]
    return next((part for part in reversed(parts) if part), "")


def axis_of(name: str) -> int | None:
    """0, 1 or 2 for the name of an x, y or z coordinate."""
    if re.fullmatch(r"[xyz]/[a-z]\w?", name.strip().lower()):  # x/D
        name = name.strip()[0]
    match = _AXIS.fullmatch(key(name))
    return "xyz".index(match[1]) if match else _OTHER_AXES.get(key(name))


def vectors(names: Sequence[str]) -> list[list[str]]:
    """Groups of names that are the components of one vector: u, v, w or Ux, Uy or U:0, U:1."""
    lowered = {label(name).lower(): name for name in names if axis_of(name) is None}
    groups = []
    for text, name in lowered.items():
        for series in (("u", "v", "w"), ("x", "y", "z"), (":0", ":1", ":2"), ("eastward", "northward")):
            for found in re.finditer(series[0], text):
                others = [
                    lowered.get(text[: found.start()] + part + text[found.end() :]) for part in series[1:]
                ]
                if others[0] is not None:
                    groups.append([name, *filter(None, others)])
    return groups


def natural(name: str) -> tuple[list[tuple[str, float]], str]:
    """A sort key that puts 2 before 10, and 0.25 before 0.5."""
    numbers = [*map(float, NUMBER.findall(name)), -float("inf")]
    return list(zip(NUMBER.split(name.lower()), numbers, strict=True)), name


def pattern(name: str) -> str:
    """The name with a star for each number, which the members of a series share."""
    return NUMBER.sub("*", name)
