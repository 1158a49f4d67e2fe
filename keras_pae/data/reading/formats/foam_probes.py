"""The files that OpenFOAM's probes write."""

import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from keras_pae.data.reading.dataset import TIME, Dataset, Variable
from keras_pae.data.reading.formats.decoding import read_text
from keras_pae.data.reading.formats.text import parse_table
from keras_pae.errors import InputError

_PROBE = re.compile(r"^#\s*Probe\s+\d+\s*\(([^)]*)\)", re.MULTILINE)
_BY_AXIS = re.compile(
    r"^#\s*x\s(.*)\n#\s*y\s(.*)\n#\s*z\s(.*)\n#\s*Time\s*$", re.MULTILINE
)  # in old versions
_LONGEST_LINE = 2**20
_NOT_FOUND = -1e30  # a probe outside the mesh reads minus the largest number


def is_probes(path: Path) -> bool:
    with path.open(errors="replace") as stream:
        start = "".join(stream.readline(_LONGEST_LINE) for _ in range(4))
    return bool(_PROBE.search(start) or _BY_AXIS.search(start))


def open_probes(path: Path, stack: ExitStack) -> Dataset:
    """A row for each time, with a number or a vector in brackets for each probe."""
    text = read_text(path)
    if by_axis := _BY_AXIS.search(text):
        nodes = np.array([line.split() for line in by_axis.groups()], float).T
    else:
        nodes = np.array([place.split() for place in _PROBE.findall(text)], float)
    rows = parse_table(text.replace("(", " ").replace(")", " "), path).values
    if (rows.shape[1] - 1) % len(nodes):
        raise InputError(f"{path} lists {len(nodes)} probes, but has {rows.shape[1] - 1} values in a row")
    values = rows[:, 1:].reshape(len(rows), len(nodes), -1)
    field = Variable.of(np.where(values < _NOT_FOUND, np.nan, values), dims=(TIME, "probe", "component"))
    return Dataset(
        {path.stem: field, TIME: Variable.of(rows[:, 0], dims=(TIME,)), "points": Variable.of(nodes)}
    )
