"""EnSight cases, through VTK's reader."""

import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from keras_pae.data.reading.dataset import Dataset, Part
from keras_pae.data.reading.formats import vtk_reader
from keras_pae.data.reading.merge import merge_pieces

SUFFIXES = (".case", ".encas")


def is_case(head: bytes) -> bool:
    return bool(re.search(rb"^\s*FORMAT\s+type:\s*ensight", head, re.IGNORECASE | re.MULTILINE))


def open_case(path: Path, stack: ExitStack) -> Dataset:
    """Each part of a case has nodes of its own, even where it touches another."""
    if not vtk_reader.is_installed():
        raise vtk_reader.needs_vtk(f"{path}, an EnSight case,")
    from vtkmodules.vtkIOEnSight import vtkGenericEnSightReader

    reader = vtkGenericEnSightReader()
    with vtk_reader.listening(path):
        reader.SetCaseFileName(str(path))
        reader.ReadAllVariablesOn()
        times = vtk_reader.time_steps(reader)

    def read(time: float) -> Dataset:
        with vtk_reader.listening(path):
            reader.UpdateTimeStep(time)
        return merge_pieces(vtk_reader.blocks_of(vtk_reader.copy_of(reader)), share_points=False)

    steps = [Part.later(f"{path} at time {time:g}", read, time) for time in times]
    words = re.findall(r'"([^"]+)"|(\S+)', path.read_text(errors="replace"))  # among them, the names of files
    patterns = {re.sub(r"\*+", "*", quoted or word) for quoted, word in words}
    files = {file for word in patterns if re.match(r"\w.*[.*]", word) for file in path.parent.glob(word)}
    # VTK holds the times in single precision, whose shortest digits are those of the file.
    written = [float(str(np.float32(time))) for time in times]
    return Dataset.steps(steps or [Part.later(str(path), read, 0.0)], written or None, files=files)
