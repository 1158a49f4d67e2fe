"""VTKHDF files. Where VTK is not installed, those of one step and one piece still give their values."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path

from keras_pae._support.extras import install_hint
from keras_pae.data.reading.dataset import Dataset, Mesh, Part, Variable, mesh_step
from keras_pae.data.reading.formats import vtk_reader


def open_file(path: Path, stack: ExitStack) -> Dataset:
    if vtk_reader.is_installed():
        return vtk_reader.open_hdf(path)
    note = f"the cells are not used; to read them, {install_hint('vtk')}"
    return Dataset.steps([Part.later(str(path), _without_cells, path)], notes=[note])


def _without_cells(path: Path) -> Dataset:
    import h5py

    with h5py.File(path, "r") as file:
        root = file["VTKHDF"]
        if "Steps" in root or len(root.get("NumberOfPoints", ())) != 1:
            raise vtk_reader.needs_vtk(f"{path}, a VTKHDF file,")
        at_points, in_cells = (
            {
                name: partial(Variable.on, Mesh(points), array[()])
                for name, array in root.get(group, {}).items()
            }
            for group, points in (("PointData", root["Points"][()]), ("CellData", None))
        )
    return mesh_step(at_points, in_cells, {})
