"""OpenFOAM: cases through VTK's reader, and fields without a mesh, which that does not open."""

import gzip
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae.data.reading.formats import vtk_reader
from keras_pae.data.reading.frames import Field, Frame, Series, merge_frames
from keras_pae.errors import InputError

_LIST = re.compile(rb"internalField\s+nonuniform\s+List<(\w+)>\s*(\d+)\s*([({])")
_WIDTHS = {b"scalar": 1, b"sphericalTensor": 1, b"vector": 3, b"symmTensor": 6, b"tensor": 9}
_HEADER = 4096  # bytes before the values


def is_case(path: Path) -> bool:
    if path.is_file():
        return path.suffix.lower() in (".foam", ".openfoam")
    marks = ("system/controlDict", "constant/polyMesh", "processor0/constant/polyMesh")
    return any((path / mark).exists() for mark in marks)


def open_case(path: Path) -> Series:
    """The cell values of each time. A decomposed case is read as such if that has more times."""
    case = path if path.is_dir() else path.parent
    processors = sorted(case.glob("processor[0-9]*"), key=lambda folder: int(folder.name[len("processor") :]))
    decomposed = bool(processors) and len(_times(processors[0])) > len(_times(case))
    times = _times(processors[0] if decomposed else case)
    if len(times) < 2 and any(case.glob("processors[0-9]*")):
        raise InputError(f"{case} is in the collated format, which is not read; run reconstructPar first")
    if not times:
        raise InputError(f"{case} is an OpenFOAM case without any time folder that holds a field")
    labels = {"time": np.array(list(times))}
    if not any((processors[0] if decomposed else case).glob("*/polyMesh")):
        steps = [(str(folder), partial(_meshless_frame, folder)) for folder in times.values()]
        return Series(steps, labels, notes=["the case has no mesh, so its cells have no coordinates"])
    if not vtk_reader.is_installed():
        raise vtk_reader.needs_vtk(f"{case}, an OpenFOAM case,")
    reader = _reader(case, decomposed)
    known = vtk_reader.time_steps(reader)
    kept = {time: folder for time, folder in times.items() if np.isclose(known, time, 1e-9, 0).any()}
    notes = [f"the case is decomposed into {len(processors)} parts"] * decomposed
    if len(kept) > 1 and (fault := _fault_in(reader, *min(kept.items()))):
        notes.append(f"the initial state is left out: {fault}")
        del kept[min(kept)]
        reader = _reader(case, decomposed)
    steps = [(str(folder), partial(_frame, reader, time, folder)) for time, folder in kept.items()]
    notes.append("VTK reads OpenFOAM's values in single precision")
    return Series(steps, {"time": np.array(list(kept))}, notes=notes)


def open_field(path: Path) -> Series:
    """One field file, as a pattern such as `case/*/U` gives them."""
    note = "field files give no coordinates or volumes; for those, give the folder of the case"
    return Series([(str(path), partial(_listed_fields, [path]))], notes=[note])


def _times(case: Path) -> dict[float, Path]:
    folders = (folder for folder in case.iterdir() if re.fullmatch(r"-?\d+(\.\d*)?(e[-+]?\d+)?", folder.name))
    return dict(
        sorted((float(f.name), f) for f in folders if f.is_dir() and any(map(Path.is_file, f.iterdir())))
    )


def _field_name(file: Path) -> str:
    return file.name.removesuffix(".gz")


def _reader(case: Path, decomposed: bool) -> Any:
    from vtkmodules.vtkIOParallel import vtkPOpenFOAMReader

    reader = vtkPOpenFOAMReader()
    with vtk_reader.listening(case):
        reader.SetCaseType(reader.DECOMPOSED_CASE if decomposed else reader.RECONSTRUCTED_CASE)
        reader.SetFileName(str(case.absolute() / "case.foam"))  # only its folder is used
        reader.CreateCellToPointOff()
        reader.SkipZeroTimeOff()
        reader.UpdateInformation()
        reader.DisableAllPatchArrays()
        reader.SetPatchArrayStatus("internalMesh", 1)
    return reader


def _fault_in(reader: Any, time: float, folder: Path) -> str | None:
    """People write the initial fields by hand, with macros and directives that VTK does not all know."""
    try:
        for read in _frame(reader, time, folder).fields.values():
            read()
    except InputError as error:
        return str(error)
    return None


def _frame(reader: Any, time: float, folder: Path) -> Frame:
    files = _field_files(folder)
    return Frame({_field_name(file): partial(_cell_values, reader, time, file) for file in files})


def _cell_values(reader: Any, time: float, file: Path) -> Field:
    name = _field_name(file)
    with vtk_reader.listening(file):
        reader.DisableAllCellArrays()
        reader.DisableAllPointArrays()
        reader.SetCellArrayStatus(name, 1)
        reader.UpdateTimeStep(time)
    fields = merge_frames(vtk_reader.frames_of(vtk_reader.copy_of(reader))).fields
    if name not in fields:
        raise InputError(f"VTK's reader finds no cell values in {file}")
    return fields[name]()


def _content(file: Path, size: int = -1) -> bytes:
    with gzip.open(file) if file.suffix == ".gz" else file.open("rb") as stream:
        return stream.read(size)


def _field_files(folder: Path) -> list[Path]:
    """The files of cell values."""
    copies = ("~", ".orig", ".bak", ".old", "_0")  # U_0 is the step before
    files = [file for file in sorted(folder.iterdir()) if file.is_file() and not file.name.endswith(copies)]
    return [file for file in files if re.search(rb"class\s+vol\w+Field\s*;", _content(file, _HEADER))]


def _meshless_frame(folder: Path) -> Frame:
    return _listed_fields(_field_files(folder))


def _listed_fields(files: list[Path]) -> Frame:
    """Without a mesh, a uniform field has no size."""
    listed = [file for file in files if not re.search(rb"internalField\s+uniform", _content(file, _HEADER))]
    return Frame({_field_name(file): partial(_read_field, file) for file in listed})


def _read_field(file: Path) -> Field:
    content = _content(file)
    found = _LIST.search(content)
    if found is None:
        raise InputError(f"{file} is an OpenFOAM file without a list of cell values; give the case's folder")
    width, length = _WIDTHS[found[1]], int(found[2])
    header, body = content[: found.start()], content[found.end() :]
    if found[3] == b"{":  # all values are the same
        values = np.tile(_numbers(body.partition(b"}")[0]), length)
    elif re.search(rb"format\s+binary", header):
        dtype = np.dtype((">" if b"MSB" in header else "<") + ("f4" if b"scalar=32" in header else "f8"))
        values = np.frombuffer(body, dtype, min(width * length, len(body) // dtype.itemsize))
    else:
        values = _numbers(body.partition(b";")[0])
    if len(values) != width * length:
        raise InputError(
            f"{file} is truncated: it announces {width * length} numbers, but holds {len(values)}"
        )
    return Field(values.reshape(length, width), None)


def _numbers(text: bytes) -> np.ndarray:
    return np.array(text.replace(b"(", b" ").replace(b")", b" ").split(), float)
