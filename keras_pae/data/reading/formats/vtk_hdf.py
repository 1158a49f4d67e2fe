"""VTKHDF files. Where VTK is not installed, those of one step and one piece still give their values."""

from functools import partial
from pathlib import Path

from keras_pae._support.extras import install_hint
from keras_pae.data.reading.formats import vtk_reader
from keras_pae.data.reading.frames import Field, Frame, Series, name_fields


def open_file(path: Path) -> Series:
    if vtk_reader.is_installed():
        return vtk_reader.open_hdf(path)
    note = f"the cells are not used; to read them, {install_hint('vtk')}"
    return Series([(str(path), partial(_without_cells, path))], notes=[note])


def _without_cells(path: Path) -> Frame:
    import h5py

    with h5py.File(path, "r") as file:
        root = file["VTKHDF"]
        if "Steps" in root or len(root.get("NumberOfPoints", ())) != 1:
            raise vtk_reader.needs_vtk(f"{path}, a VTKHDF file,")
        at_points, in_cells = (
            {
                name: partial(Field, array[()].reshape(len(array), -1), points)
                for name, array in root.get(group, {}).items()
            }
            for group, points in (("PointData", root["Points"][()]), ("CellData", None))
        )
    return Frame(name_fields(at_points, in_cells))
