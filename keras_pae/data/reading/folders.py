"""Which files of a folder, an archive or a pattern make the series, and in which order."""

import glob
import os
import re
import shutil
import tarfile
import tempfile
import zipfile
from collections import defaultdict
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae.data.reading import formats, marks, names
from keras_pae.data.reading.dataset import Dataset, listing
from keras_pae.data.reading.dates import MONTH
from keras_pae.data.reading.formats import ensight, vtk_files
from keras_pae.errors import InputError

_INDEXES = (
    *vtk_files.INDEXES[:2],
    ".xdmf",
    ".xmf",
    *ensight.SUFFIXES,
    *vtk_files.INDEXES[2:],
)  # files that refer to the others
_NOT_DATA = re.compile(
    r"^(\.|~\$|__macosx|readme|licen[cs]e|thumbs\.db)"
    r"|\.(png|jpe?g|tiff?|bmp|gif|svg|pdf|mp4|avi|md|rst|html"
    r"|log|py|m|ipynb|sh|json|ya?ml|toml|ini|bak|pvsm)$"
)


def expand(path: Path) -> list[Path]:
    """The path itself, or what it matches as a pattern."""
    found = [path] if path.exists() else [Path(name) for name in glob.glob(str(path))]  # noqa: PTH207
    if not found:
        is_pattern = glob.escape(str(path)) != str(path)
        raise InputError(f"no file matches {path}" if is_pattern else f"{path} does not exist")
    return found


def list_series(entries: list[Path], whole: Dataset) -> list[Path]:
    """The files in the order of their names. A Zarr store and an OpenFOAM case count as one file."""
    files, notes = [file for entry in entries for file in _files_in(entry)], whole.notes
    empty = set(filter(_is_only_a_header, files)) if len(files) > 1 else set()
    if len(empty) < len(files):  # as after a restart that wrote no row
        whole.left_out |= {str(file.absolute()): "a header without rows" for file in sorted(empty)}
        files = [file for file in files if file not in empty]
    if len(files) == 1:
        return files
    files = [files[i] for i in marks.order([file.as_posix() for file in files])]
    ends = [files[end].relative_to(os.path.commonpath(files)) for end in (0, -1)]
    notes.insert(0, f"{len(files)} files, from {ends[0]} to {ends[1]}")
    numbers = [names.NUMBER.findall(file.stem)[-1:] for file in files]
    if all(number and number[0].isdigit() for number in numbers):
        steps = np.diff([float(number[0]) for number in numbers])
        if steps.min() > 0 and np.median(steps) == steps.min() < steps.max():
            notes.append(f"the numbering has a gap after {files[np.argmax(steps > steps.min())].name}")
    return files


def unpack(path: Path, stack: ExitStack) -> Path:
    """Extract the plain files of a tar or zip archive into a folder that `stack` removes."""
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))) / path.name
    folder.mkdir()
    room = shutil.disk_usage(folder).free // 2

    def extract(name: str, size: int, source: Any) -> None:
        nonlocal room
        room -= size
        if room < 0:
            raise InputError(f"{path} is too large to unpack in {tempfile.gettempdir()}; unpack it yourself")
        target = folder / name
        if not target.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"{path} holds {name}, which lies outside the archive")
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("wb") as stream:
            shutil.copyfileobj(source, stream)

    if path.suffix.lower() == ".zip" or not tarfile.is_tarfile(path):
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist():
                if not entry.is_dir():
                    with archive.open(entry) as source:
                        extract(entry.filename, entry.file_size, source)
    else:
        with tarfile.open(path) as tar:
            for member in tar:
                if member.isfile():
                    extract(member.name, member.size, tar.extractfile(member))
            while tar.fileobj.read(2**20):  # on to the checksum at the end
                pass
    return folder


def _files_in(path: Path) -> list[Path]:
    """The one series among a folder's files, or else those of its subfolders."""
    if not path.is_dir() or formats.is_data_folder(path):
        return [path]
    entries = [entry for entry in sorted(path.iterdir()) if not _NOT_DATA.search(entry.name.lower())]
    files = [entry for entry in entries if entry.is_file()]
    folders = [entry for entry in entries if entry.is_dir() and any(entry.iterdir())]
    for suffix in _INDEXES:
        if indexes := [file for file in files if file.suffix.lower() == suffix]:
            return _choose(path, indexes)
    numbered = max(_by_pattern(folders).values(), key=len, default=[])
    only_describe = all(names.suggests(file.stem) or names.key(file.stem) in names.NODES for file in files)
    if files and not (len(numbered) > 1 and only_describe):
        return _choose(path, files)
    if not folders:
        raise InputError(f"{path} holds no data files")
    chosen = numbered if 2 * len(numbered) > len(folders) else folders
    series = [_files_in(folder) for folder in chosen]
    if len({_pattern(found[0].suffix) for found in series}) > 1:
        raise InputError(
            f"the subfolders of {path} hold different things: {listing([folder.name for folder in chosen])}. "
            f'Give one as DATA, or a quoted pattern, as in "{path}/*/{series[0][0].name}"'
        )
    return [file for found in series for file in found]


def _pattern(name: str) -> str:
    return names.pattern(re.sub(rf"(?<![a-z]){MONTH}(?![a-z])", "0", name, flags=re.IGNORECASE))


def _by_pattern(entries: list[Path]) -> dict[str, list[Path]]:
    """Digits in a suffix such as `.h5` or `.nc4` are no number of a series."""
    groups = defaultdict(list)
    for entry in entries:
        suffix = entry.suffix if entry.suffix[1:].isalnum() and entry.suffix[1:2].isalpha() else ""
        groups[(_pattern(entry.name.removesuffix(suffix)) + suffix).lower()].append(entry)
    return groups


def _choose(folder: Path, files: list[Path]) -> list[Path]:
    series = [members for members in _by_pattern(files).values() if len(members) > 1]
    suffixes = {file.suffix.lower() for file in files}
    is_time_folder = bool(re.fullmatch(rf"-?{names.NUMBER.pattern}", folder.name))  # with one file a field
    alike = len(suffixes) == 1 and suffixes.isdisjoint(_INDEXES) and (is_time_folder or "" not in suffixes)
    if not series and (len(files) == 1 or alike):
        return files
    if len(series) != 1:
        options = [_pattern(members[0].stem) + members[0].suffix for members in series]
        options = options or [file.name for file in files]
        raise InputError(
            f"{folder} holds several series or files: {listing(options)}. "
            f'Give one as DATA, as in "{folder / options[0]}" with the quotes'
        )
    return series[0]


def _is_only_a_header(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return stream.read(1) == b"#" and all(line.lstrip()[:1] in b"#" for line in islice(stream, 1, None))
