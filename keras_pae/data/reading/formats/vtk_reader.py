"""Meshes and fields through VTK's own readers, which the extra `vtk` brings."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae._support.extras import install_hint
from keras_pae.data import lazy, limits
from keras_pae.data.geometry.cells import Block, dimension, interior, is_known
from keras_pae.data.reading.dataset import Dataset, Measures, Mesh, Part, Variable, mesh_step
from keras_pae.data.reading.merge import merge_pieces
from keras_pae.errors import InputError

CELLS = "mesh of cells"
GHOSTS = "vtkGhostType"  # an array of bits, which have these meanings:
UNOWNED_CELL = 1 | 8 | 32  # it belongs to another piece, finer cells cover it, or it is hidden
_HIDDEN_POINT = 2
_BLANKS = "vtkBlanks"  # a copy of that array, which no filter knows
_KINDS = {  # VTK's numbers of the cell types that `geometry.cells` knows
    3: "line",
    5: "triangle",
    7: "polygon",
    8: "pixel",
    9: "quad",
    10: "tetra",
    11: "voxel",
    12: "hexahedron",
    13: "wedge",
    14: "pyramid",
    21: "line3",
    22: "triangle6",
    23: "quad8",
    24: "tetra10",
    28: "quad9",
    68: "VTK_LAGRANGE_CURVE",
    69: "VTK_LAGRANGE_TRIANGLE",
    70: "VTK_LAGRANGE_QUADRILATERAL",
    71: "VTK_LAGRANGE_TETRAHEDRON",
    72: "VTK_LAGRANGE_HEXAHEDRON",
}
_OTHER_KINDS = ("vertex", "other line", "other quad", "other solid")  # by dimension
_SIZE_ARRAYS = (None, "Length", "Area", "Volume")
_CUT_SHORT = re.compile(
    r"error reading(?! line)|error parsing|premature|too short|unexpected (end|eof)|cannot read|mismatch of",
    re.I,
)
_LEGACY_ARRAY = re.compile(
    rb"^(?:(?P<kind>SCALARS|VECTORS|NORMALS|TENSORS) +\S+ +\w+ *(?P<width>\d*)\s*(?:LOOKUP_TABLE +\S+)?"
    rb"|\S+ +(?P<columns>\d+) +(?P<rows>\d+) +(?:float|double|\w*int\d*|\w*long|\w*short))",
    re.MULTILINE,
)
_LEGACY_WIDTHS = {b"SCALARS": 1, b"VECTORS": 3, b"NORMALS": 3, b"TENSORS": 9}


def is_installed() -> bool:
    try:
        import vtkmodules.vtkCommonCore  # noqa: F401
    except ImportError:
        return False
    return True


def needs_vtk(what: object) -> InputError:
    return InputError(f"reading {what} needs the extra vtk: {install_hint('vtk')}")


@contextmanager
def listening(path: Path) -> Iterator[None]:
    """Raise what VTK would only print. It goes on after an error, and leaves arrays half filled."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    before, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(before)
        vtkLogger.SetStderrVerbosity(verbosity)
    for message in re.split(r"\n\n(?=ERROR|Warning|Generic Warning)", window.GetOutput()):
        cut_short = _CUT_SHORT.search(message)
        if cut_short or message.startswith("ERROR"):
            detail = re.sub(r"^\w+ \(\w+\): ", "", " ".join(message.split("\n")[1:]).strip())
            cause = "it is truncated or damaged" if cut_short else "VTK's reader fails"
            raise InputError(f"cannot read {path}: {cause} ({detail[:300]})")


def read_blocks(path: Path, bare: bool = False) -> list[Dataset]:
    """One dataset for each block of a legacy or XML file. A bare one has the fields `mesh` and `CELLS`."""
    with path.open("rb") as stream:
        head = stream.read(4096)
    for size in re.findall(rb'NumberOfPoints="\s*(\d+)', head):
        limits.check_size(1, int(size))
    if re.search(rb"^ASCII\s", head, re.MULTILINE | re.IGNORECASE):
        _check_last_array(path)
    with listening(path):
        reader = _xml_reader(path) if b"<VTKFile" in head else _legacy_reader()
        reader.SetFileName(str(path))
        reader.Update()
        output = reader.GetOutputDataObject(0)
    if output is None:
        raise InputError(f"cannot read {path}: it does not start as a VTK file does")
    return blocks_of(output, bare)


def open_hdf(path: Path) -> Dataset:
    """VTKHDF, with one step or many."""
    from vtkmodules.vtkIOHDF import vtkHDFReader

    reader = vtkHDFReader()
    with listening(path):
        reader.SetFileName(str(path))
        times = time_steps(reader)

    def read(step: int) -> Dataset:
        with listening(path):
            reader.SetStep(step)
            reader.Update()
        return merge_pieces(blocks_of(copy_of(reader)))

    titles = [f"{path} at time {time:g}" for time in times] if len(times) > 1 else [str(path)]
    steps = [Part.later(title, read, step) for step, title in enumerate(titles)]
    return Dataset.steps(steps, times if len(times) else None)


def time_steps(reader: Any) -> np.ndarray:
    from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline

    reader.UpdateInformation()
    return np.array(reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS()) or ())


def copy_of(reader: Any) -> Any:
    """A reader fills the same output again at its next step."""
    output = reader.GetOutputDataObject(0)
    copy = output.NewInstance()
    copy.DeepCopy(output)
    return copy


def blocks_of(data: Any, bare: bool = False) -> list[Dataset]:
    """One dataset for each block that has points."""
    grids = (_unstructured(leaf) for leaf in _leaves(data) if leaf.GetNumberOfPoints())
    return [_block(grid, _settings(data), bare) for grid in grids if grid.GetNumberOfPoints()]


def hide_points(values: np.ndarray, ghosts: np.ndarray | None) -> np.ndarray:
    """NaN at the points that are blanked, as within a solid body."""
    hidden = () if ghosts is None or values is ghosts else np.flatnonzero(ghosts & _HIDDEN_POINT)
    if len(hidden):
        values = values.astype(lazy.float_type(values.dtype))
        values[hidden] = np.nan
    return values


def _xml_reader(path: Path) -> Any:
    from vtkmodules import vtkIOXML

    if path.suffix.lower() == ".vtpc":
        return vtkIOXML.vtkXMLPartitionedDataSetCollectionReader()
    return vtkIOXML.vtkXMLGenericDataObjectReader()


def _check_last_array(path: Path) -> None:
    """Where a legacy text file ends within an array, VTK leaves the rest unset and may say nothing."""
    content = path.read_bytes()
    counts = re.findall(rb"^(?:POINT|CELL)_DATA +(\d+)", content, re.MULTILINE)
    arrays = list(_LEGACY_ARRAY.finditer(content))
    if not counts or not arrays:
        return
    last = arrays[-1]
    if last["kind"]:
        needed = int(counts[-1]) * int(last["width"] or _LEGACY_WIDTHS[last["kind"]])
    else:
        needed = int(last["columns"]) * int(last["rows"])
    found = len(content[last.end() :].split())
    if found < needed and not content[last.end() :].count(b"_DATA"):
        raise InputError(f"{path} is truncated: its last array announces {needed} numbers, but has {found}")


def _legacy_reader() -> Any:
    from vtkmodules.vtkIOLegacy import vtkGenericDataObjectReader

    reader = vtkGenericDataObjectReader()
    for kind in ("Scalars", "Vectors", "Normals", "Tensors", "Fields"):  # by default, the first of each
        getattr(reader, f"ReadAll{kind}On")()
    return reader


def _leaves(data: Any) -> Iterator[Any]:
    if data.IsA("vtkDataSet"):
        yield data
    elif data.IsA("vtkCompositeDataSet"):
        blocks = data.NewIterator()
        blocks.InitTraversal()
        while not blocks.IsDoneWithTraversal():
            yield from _leaves(blocks.GetCurrentDataObject())
            blocks.GoToNextItem()


def _unstructured(dataset: Any) -> Any:
    """Any data set as an unstructured grid, without the cells that belong to another piece or are hidden."""
    from vtkmodules.vtkFiltersCore import vtkAppendFilter, vtkThreshold

    grid, ghosts = dataset.NewInstance(), _arrays(dataset.GetCellData(), GHOSTS).get(GHOSTS)
    grid.ShallowCopy(dataset)
    blanks = grid.GetPointData().GetArray(GHOSTS)
    grid.GetCellData().RemoveArray(GHOSTS)  # what VTK's filters do with these differs between its versions
    grid.GetPointData().RemoveArray(GHOSTS)
    if blanks is not None:
        _attach(grid.GetPointData(), _BLANKS, _numpy(blanks))
    if not grid.IsA("vtkUnstructuredGrid"):
        append = vtkAppendFilter()
        append.SetOutputPointsPrecision(append.DOUBLE_PRECISION)
        grid = _filtered(append, grid)
    if ghosts is not None and (ghosts & UNOWNED_CELL).any():
        _attach(grid.GetCellData(), _BLANKS, (ghosts.ravel() & UNOWNED_CELL).astype(np.uint8))
        owned = vtkThreshold()
        owned.SetInputArrayToProcess(0, 0, 0, grid.FIELD_ASSOCIATION_CELLS, _BLANKS)
        owned.SetUpperThreshold(0)
        grid = _filtered(owned, grid)
        grid.GetCellData().RemoveArray(_BLANKS)
    grid.GetFieldData().ShallowCopy(dataset.GetFieldData())
    return grid


def _attach(attributes: Any, name: str, values: np.ndarray) -> None:
    from vtkmodules.util.numpy_support import numpy_to_vtk

    array = numpy_to_vtk(values, deep=True)
    array.SetName(name)
    attributes.AddArray(array)


def _filtered(algorithm: Any, dataset: Any) -> Any:
    algorithm.SetInputData(dataset)
    algorithm.Update()
    return algorithm.GetOutput()


def _numpy(array: Any) -> np.ndarray:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return np.array(vtk_to_numpy(array))


def _arrays(attributes: Any, *only: str) -> dict[str, np.ndarray]:
    """The numeric arrays, each as (tuples, components)."""
    found = (attributes.GetArray(index) for index in only or range(attributes.GetNumberOfArrays()))
    usable = (a for a in found if a is not None and a.GetNumberOfTuples() and not a.IsA("vtkBitArray"))
    return {a.GetName() or "state": _numpy(a).reshape(a.GetNumberOfTuples(), -1) for a in usable}


def _settings(data: Any) -> dict[str, Any]:
    return {name: values.item() for name, values in _arrays(data.GetFieldData()).items() if values.size == 1}


def _block(grid: Any, settings: dict[str, Any], bare: bool) -> Dataset:
    points, ids = _numpy(grid.GetPoints().GetData()), grid.GetPointData().GetGlobalIds()
    cells = cache(partial(_blocks, grid))
    by_point, by_cell = _arrays(grid.GetPointData()), _arrays(grid.GetCellData())
    ghosts = by_point.pop(_BLANKS, None)

    @cache
    def mesh(in_cells: bool) -> Mesh:
        if in_cells:
            return Mesh(points, cells()[0], in_cells=True, measure=partial(_measure, grid, points, *cells()))
        return Mesh(points, _fillable(grid, cells), ids=None if ids is None else _numpy(ids))

    def at_points(values: np.ndarray) -> Variable:
        return Variable.on(mesh(False), hide_points(values, ghosts))

    def in_cells(values: np.ndarray) -> Variable:
        hidden = hide_points(np.zeros(len(points)), ghosts)
        if np.isnan(hidden).any():  # a cell is blanked with any of its points
            values = values + _cell_means(grid, hidden[:, None]).astype(lazy.float_type(values.dtype))
        return Variable.on(mesh(True), values[cells()[1]])

    if bare:  # fields that bring the mesh, whatever else there is
        by_point, by_cell = {"mesh": points}, by_cell | {CELLS: np.zeros((grid.GetNumberOfCells(), 1))}
    step = mesh_step(
        {name: partial(at_points, values) for name, values in by_point.items()},
        {name: partial(in_cells, values) for name, values in by_cell.items()},
        settings | _settings(grid),
    )
    for data in (grid.GetPointData(), grid.GetCellData(), grid.GetFieldData()):
        others = {data.GetArrayName(index) for index in range(data.GetNumberOfArrays())} - {None, _BLANKS}
        step.left_out |= {name: "no numbers at points or cells" for name in others if name not in step.arrays}
    return step


def _blocks(grid: Any) -> tuple[list[Block], np.ndarray]:
    """The cells that fill the domain, by type and number of nodes, and their rows in the file's order."""
    from vtkmodules.vtkCommonDataModel import vtkGenericCell

    if not grid.GetNumberOfCells():
        return [], np.empty(0, int)
    offsets = _numpy(grid.GetCells().GetOffsetsArray()).astype(np.int64)
    nodes = _numpy(grid.GetCells().GetConnectivityArray()).astype(np.int64)
    types, widths = _cell_types(grid), np.diff(offsets)
    groups = types * (widths.max() + 1) + widths
    blocks, rows, cell = [], [], vtkGenericCell()
    for first in np.sort(np.unique(groups, return_index=True)[1]):
        cell.SetCellType(int(types[first]))
        kind = _KINDS.get(types[first], _OTHER_KINDS[cell.GetCellDimension()])
        rows.append(np.flatnonzero(groups == groups[first]))
        blocks.append((kind, nodes[offsets[rows[-1], None] + np.arange(widths[first])]))
    inner = interior(blocks)
    return [blocks[i] for i in inner], np.sort(np.concatenate([rows[i] for i in inner]))


def _cell_types(grid: Any) -> np.ndarray:
    try:
        types = grid.GetCellTypes()
    except TypeError:  # before VTK 9.6
        types = grid.GetCellTypesArray()
    return _numpy(types).astype(np.int64)


def _fillable(grid: Any, cells: Callable[[], tuple[list[Block], np.ndarray]]) -> list[Block]:
    """Cells that a mass matrix can be assembled on. VTK divides polyhedra and cells of high order."""
    blocks, _ = cells()
    if all(kind == "vertex" or is_known(kind, nodes.shape[1]) for kind, nodes in blocks):
        return blocks
    from vtkmodules.vtkFiltersGeneral import vtkDataSetTriangleFilter

    divided = _filtered(vtkDataSetTriangleFilter(), grid)
    return _blocks(divided)[0] if divided.GetNumberOfPoints() == grid.GetNumberOfPoints() else blocks


def _measure(grid: Any, points: np.ndarray, blocks: list[Block], rows: np.ndarray) -> Measures:
    """The mean of each cell's nodes, and its length, area or volume."""
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    centres = _cell_means(grid, points)[rows]
    name = _SIZE_ARRAYS[dimension(blocks[0][0])]
    if name is None:
        return centres, None
    sizes = _filtered(vtkCellSizeFilter(), grid).GetCellData().GetArray(name)
    return centres, np.abs(_numpy(sizes))[rows]


def _cell_means(grid: Any, at_points: np.ndarray) -> np.ndarray:
    widths = np.diff(_numpy(grid.GetCells().GetOffsetsArray())).astype(np.int64)
    nodes, owner = _numpy(grid.GetCells().GetConnectivityArray()), np.repeat(np.arange(len(widths)), widths)
    sums = np.column_stack([np.bincount(owner, column[nodes], len(widths)) for column in at_points.T])
    return sums / np.maximum(widths, 1)[:, None]
