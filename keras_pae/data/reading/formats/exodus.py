"""Exodus II, a convention for NetCDF files. Its arrays are read as they are, in their own precision."""

import re
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae.data.geometry.cells import Block, interior
from keras_pae.data.reading.dataset import Dataset, Mesh, Part, Variable, mesh_step
from keras_pae.data.reading.formats.netcdf import open_dataset
from keras_pae.data.reading.merge import merge_pieces
from keras_pae.errors import InputError

# The start of an element type, and its kind for each number of nodes. Of other elements the corners count.
_KINDS = {
    ("BAR", "BEAM", "EDGE", "TRUSS"): {2: "line", 3: "line3"},
    ("TRI",): {3: "triangle", 6: "triangle6"},
    ("QUAD", "SHELL"): {3: "triangle", 4: "quad", 8: "quad8", 9: "quad9"},
    ("TET",): {4: "tetra", 10: "tetra10"},
    ("PYR",): {5: "pyramid"},
    ("WEDGE",): {6: "wedge"},
    ("HEX",): {8: "hexahedron"},
}


def open_pieces(paths: list[Path], stack: ExitStack) -> Dataset:
    """One file, or the pieces `out.e.4.0` to `out.e.4.3` of a parallel run."""
    announced = re.search(r"\.(\d+)\.\d+$", paths[0].name)
    if announced and 1 < len(paths) < int(announced[1]):
        raise InputError(f"{paths[0]} is one of {announced[1]} pieces, but there are only {len(paths)}")
    files = [_File(open_dataset(path, stack)) for path in paths]
    times = files[0].array("time_whole")
    if not len(times):
        raise InputError(f"{paths[0]} holds no time step, only a mesh; a mesh goes to --nodes")

    def read(step: int) -> Dataset:
        return merge_pieces([file.step(step) for file in files])

    steps = [Part.later(f"{paths[0]} at time {time:g}", read, step) for step, time in enumerate(times)]
    return Dataset.steps(steps, times, together=True)


class _File:
    def __init__(self, dataset: Any) -> None:
        self._variables = dataset.variables
        axes = [self.array(name) for name in ("coordx", "coordy", "coordz") if name in self._variables]
        self._points = np.column_stack(axes) if axes else self.array("coord").T
        count = len(dataset.dimensions.get("num_el_blk", ()))
        self._numbers = [n for n in range(1, count + 1) if f"connect{n}" in self._variables]
        self._blocks = [self._block(self._variables[f"connect{n}"]) for n in self._numbers]
        self._names = {kind: self._texts(f"name_{kind}_var") for kind in ("nod", "elem", "glo")}
        ids = self.array("node_num_map") if "node_num_map" in self._variables else None  # in the whole mesh
        self._mesh = Mesh(self._points, [self._blocks[i] for i in interior(self._blocks)], ids=ids)

    def array(self, name: str, key: Any = ...) -> np.ndarray:
        return np.asarray(self._variables[name][key])

    def step(self, step: int) -> Dataset:
        nodal, by_element = (enumerate(self._names[kind], 1) for kind in ("nod", "elem"))
        settings = self.array("vals_glo_var", step) if self._names["glo"] else ()
        return mesh_step(
            {name: partial(self._at_nodes, number, step) for number, name in nodal},
            {
                name: partial(self._in_elements, number, step)
                for number, name in by_element
                if self._held(number)
            },
            dict(zip(self._names["glo"], settings, strict=True)),
        )

    def _texts(self, name: str) -> list[str]:
        if name not in self._variables:
            return []
        self._variables[name].set_auto_chartostring(False)
        rows = (
            row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in self.array(name)
        )
        return [row or f"variable{number}" for number, row in enumerate(rows, 1)]

    def _block(self, connectivity: Any) -> Block:
        cells, element = np.asarray(connectivity[:], np.int64) - 1, connectivity.elem_type.upper()
        kinds = next((kinds for starts, kinds in _KINDS.items() if element.startswith(starts)), None)
        if kinds is None:
            return "vertex", cells.reshape(len(cells), -1)
        width = max(width for width in kinds if width <= cells.shape[1])
        return kinds[width], cells[:, :width]

    def _at_nodes(self, number: int, step: int) -> Variable:
        if "vals_nod_var" in self._variables:  # the layout of old files
            values = self.array("vals_nod_var", (step, number - 1))
        else:
            values = self.array(f"vals_nod_var{number}", step)
        return Variable.on(self._mesh, values)

    def _held(self, number: int) -> list[tuple[str, Block]]:
        """The arrays of an element variable, with their blocks. A piece may have none of those."""
        arrays = [f"vals_elem_var{number}eb{block}" for block in self._numbers]
        return [
            (name, block) for name, block in zip(arrays, self._blocks, strict=True) if name in self._variables
        ]

    def _in_elements(self, number: int, step: int) -> Variable:
        held = self._held(number)
        held = [held[i] for i in interior([block for _, block in held])]
        values = np.concatenate([self.array(name, step) for name, _ in held])
        return Variable.on(Mesh(self._points, [block for _, block in held], in_cells=True), values)
