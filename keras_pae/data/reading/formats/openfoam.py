"""OpenFOAM cases, through VTK's reader: with regions, and reconstructed, decomposed or partly both."""

import re
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae.data.reading.dataset import Dataset, Mesh, OnDemand, Part, Variable, listing
from keras_pae.data.reading.formats import foam_fields, vtk_reader
from keras_pae.data.reading.merge import merge_pieces
from keras_pae.errors import InputError

_SYMMETRIC = [0, 3, 5, 1, 4, 2]  # VTK's order of the components of a symmetric tensor


def is_case(path: Path) -> bool:
    if path.is_file():
        return path.suffix.lower() in (".foam", ".openfoam")
    marks = ("system/controlDict", "constant/polyMesh", "processor0/constant/polyMesh")
    return any((path / mark).exists() for mark in marks)


def open_case(path: Path, stack: ExitStack) -> Dataset:
    """The cell values of each time. `T` is on all regions that have it, and `air/T` on one."""
    folder = path if path.is_dir() else path.parent
    processors = sorted(folder.glob("processor[0-9]*"), key=lambda own: int(re.findall(r"\d+", own.name)[0]))
    copies = [_Copy(folder, [folder]), *([_Copy(folder, processors)] if processors else [])]
    times = sorted({time for copy in copies for time in copy.times})
    collated = {
        str(own.absolute()): "the collated format is not read; run reconstructPar"
        for own in folder.glob("processors[0-9]*")
    }
    if len(times) < 2 and collated:
        raise InputError(f"{folder} is in the collated format, which is not read; run reconstructPar first")
    if not times:
        raise InputError(f"{folder} is an OpenFOAM case without any time folder that holds a field")
    setup = {root / name for root in (folder, *processors) for name in ("constant", "system")}
    meshed = sorted((copy for copy in copies if copy.regions), key=lambda copy: -len(copy.times))
    if not meshed:
        copy = max(copies, key=lambda copy: len(copy.times))
        steps = [Part.later(str(own[0]), _without_mesh, own) for own in copy.times.values()]
        note = "the case has no mesh, so its cells have no coordinates"
        return Dataset.steps(steps, list(copy.times), notes=[note], files=setup)
    if not vtk_reader.is_installed():
        raise vtk_reader.needs_vtk(f"{folder}, an OpenFOAM case,")

    case = _Case(meshed, times)
    dataset = Dataset(
        notes=["VTK reads OpenFOAM's values in single precision", *case.notes()], left_out=collated
    )
    kept = case.times
    if len(kept) > 1 and (fault := case.fault_at(kept[0])):
        dataset.notes.append(f"the initial state is left out: {fault}")
        kept = kept[1:]
    result = Dataset.steps(
        [Part.later(case.title(time), case.step, time) for time in kept], kept, files=setup
    )
    result.absorb(dataset)
    return result


def _without_mesh(folders: list[Path]) -> Dataset:
    if len(folders) > 1:
        raise InputError(f"{folders[0].parent} has no mesh, which its part of the case needs")
    return foam_fields.without_mesh(list(foam_fields.survey(folders[0])[0].values()))


@dataclass(frozen=True)
class _Field:
    """A field of one region at one time, with a file for each processor."""

    copy: "_Copy"
    files: list[Path]
    is_shadowed: bool  # VTK would read another file in its place


class _Copy:
    """The case as it is reconstructed, or as it lies in the folders of the processors."""

    def __init__(self, case: Path, roots: list[Path]) -> None:
        self.case, self.roots = case, roots
        numbered = (f for f in roots[0].iterdir() if re.fullmatch(r"-?\d+(\.\d*)?(e[-+]?\d+)?", f.name))
        filled = (own for own in numbered if own.is_dir() and any(map(Path.is_file, own.rglob("*"))))
        self.times = dict(sorted((float(own.name), [root / own.name for root in roots]) for own in filled))
        meshes = (
            mesh.parent
            for pattern in ("*/polyMesh", "constant/*/polyMesh")
            for mesh in roots[0].glob(pattern)
        )
        self.regions = sorted({"" if own.parent == roots[0] else own.name for own in meshes})
        self._moves = cache(self._times_with_a_mesh)
        self._reader: Any = None
        self._meshes: dict[str, tuple[float, Mesh]] = {}  # of each region, with the time it is from

    def fields(self, time: float, region: str) -> dict[str, _Field]:
        """Those that every processor has written."""
        surveys = [foam_fields.survey(folder / region) for folder in self.times.get(time, ())]
        return {
            name: _Field(self, [files[name] for files, _ in surveys], any(name in own for _, own in surveys))
            for name in (surveys[0][0] if surveys and region in self.regions else ())
            if all(name in files for files, _ in surveys)
        }

    def read(self, time: float, region: str, name: str, field: _Field) -> Variable:
        since = max((own for own in self._moves(region) if own <= time), default=-np.inf)
        step = self._cells(time, region, None if field.is_shadowed else name, field.files[0])
        if self._meshes.get(region, (None,))[0] != since:
            self._meshes[region] = since, step.arrays[vtk_reader.CELLS].mesh or Mesh()
        mesh = self._meshes[region][1]
        if not field.is_shadowed:
            if name not in step.arrays:
                raise InputError(f"VTK's reader finds no cell values in {field.files[0]}")
            return Variable.on(mesh, step.arrays[name].open())
        parts = [foam_fields.read_values(file).astype(np.float32) for file in field.files]
        count = len(mesh.measures[0])
        values = np.vstack(parts) if sum(map(len, parts)) == count else np.unique(np.vstack(parts), axis=0)
        if len(values) not in (1, count):
            raise InputError(f"{field.files[0]} has a copy beside it, such as {name}.orig; move that away")
        values = np.broadcast_to(values, (count, values.shape[1]))
        return Variable.on(mesh, values[:, _SYMMETRIC] if values.shape[1] == len(_SYMMETRIC) else values)

    def _times_with_a_mesh(self, region: str) -> list[float]:
        return [time for time, (folder, *_) in self.times.items() if (folder / region / "polyMesh").exists()]

    def _cells(self, time: float, region: str, name: str | None, file: Path) -> Dataset:
        from vtkmodules.vtkIOParallel import vtkPOpenFOAMReader

        reader, self._reader = self._reader, None  # one that has failed is not used again
        with vtk_reader.listening(file):
            if reader is None:
                reader = vtkPOpenFOAMReader()
                reader.SetCaseType(
                    reader.RECONSTRUCTED_CASE if self.roots == [self.case] else reader.DECOMPOSED_CASE
                )
                reader.SetFileName(str(self.case.absolute() / "case.foam"))  # only its folder is used
                reader.CreateCellToPointOff()
                reader.SkipZeroTimeOff()
            if not np.isclose(vtk_reader.time_steps(reader), time, 1e-9, 0).any():
                raise InputError(f"VTK's reader does not know the time of {file}")
            for index in range(reader.GetNumberOfPatchArrays()):
                patch = reader.GetPatchArrayName(index)
                reader.SetPatchArrayStatus(patch, patch.strip("/") == f"{region}/internalMesh".strip("/"))
            for index in range(reader.GetNumberOfCellArrays()):
                reader.SetCellArrayStatus(reader.GetCellArrayName(index), False)
            reader.DisableAllPointArrays()
            reader.DisableAllLagrangianArrays()
            if name is not None:
                reader.SetCellArrayStatus(name, True)
            reader.UpdateTimeStep(time)
        self._reader = reader
        return merge_pieces(vtk_reader.blocks_of(vtk_reader.copy_of(reader), bare=True))


class _Case:
    """Which regions and times are read, and from which copy. The one with the most times comes first."""

    def __init__(self, copies: list[_Copy], times: list[float]) -> None:
        self._copies = copies
        self._fields = cache(self._find)
        every = sorted({region for copy in copies for region in copy.regions})
        written = {region: [time for time in times if self._fields(time, region)] for region in every}
        if not any(written.values()):
            raise InputError(
                f"{copies[0].case} is an OpenFOAM case without any time folder that holds a field"
            )
        most = max(map(len, written.values()))
        self._regions = [region for region in every if len(written[region]) > min(1, most - 1)]
        # A default mesh with results is the flow itself. Without, it is what the regions were split from.
        self._joined = [""] if "" in self._regions and (most > 1 or every == [""]) else self._regions
        self._joined = [region for region in self._joined if region or len(self._joined) == 1]
        self.times = sorted({time for region in self._joined for time in written[region]})
        self._homes: dict[str, list[str]] = {}  # the regions in which the solver writes each field
        for region in self._joined:
            for name in dict.fromkeys(
                name for time in written[region][1:] or written[region] for name in self._fields(time, region)
            ):
                self._homes.setdefault(name, []).append(region)

    def notes(self) -> list[str]:
        used = {
            field.copy
            for time in self.times
            for r in self._joined
            for field in self._fields(time, r).values()
        }
        notes = [
            f"the case is decomposed into {len(copy.roots)} parts" for copy in used if len(copy.roots) > 1
        ]
        notes += ["some times are reconstructed, and the others are read from the processors"] * (
            len(used) > 1
        )
        if named := [region for region in self._regions if region]:
            how = (
                "a field is read on all that have it" if self._joined == named else "the default one is read"
            )
            notes.append(
                f"the case has the regions {listing(named)}: {how}, or as in --field {named[0]}/NAME on one"
            )
        return notes

    def title(self, time: float) -> str:
        return next(str(copy.times[time][0]) for copy in self._copies if time in copy.times)

    def step(self, time: float) -> Dataset:
        step = Dataset()

        def read(name: str, regions: list[str], hidden: bool) -> Variable:
            fields = {region: self._fields(time, region)[name] for region in regions}
            parts = [field.copy.read(time, region, name, field) for region, field in fields.items()]
            whole = merge_pieces([Dataset({name: part}) for part in parts]).arrays[name]
            return Variable.on(
                whole.mesh or Mesh(),
                whole.open(),
                hidden=hidden,
                source=name * (hidden and name in self._homes),
            )

        readers = {
            name: partial(read, name, regions, False)
            for name, regions in self._homes.items()
            if all(name in self._fields(time, region) for region in regions)
        }
        for region in self._regions:
            for name, field in self._fields(time, region).items():
                if region or name in readers:
                    step.files |= {*field.files, *(file.parent / "polyMesh" for file in field.files)}
                if region:
                    readers[f"{region}/{name}"] = partial(read, name, [region], True)
        step.arrays = OnDemand(readers)
        return step

    def fault_at(self, time: float) -> str | None:
        """People write the initial fields by hand, with macros and directives that VTK does not all know."""
        arrays = self.step(time).arrays
        try:
            for name in self._homes.keys() & arrays.keys():
                arrays[name].open()
        except InputError as error:
            return str(error)
        return None

    def _find(self, time: float, region: str) -> dict[str, _Field]:
        found: dict[str, _Field] = {}
        for copy in self._copies:
            found |= {name: field for name, field in copy.fields(time, region).items() if name not in found}
        return found
