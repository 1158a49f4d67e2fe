"""Which files of a folder, an archive or a pattern make the series, and in which order."""

import glob
import re
import shutil
import tarfile
import tempfile
import zipfile
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae.data.reading.catalog import listing
from keras_pae.data.reading.roles import names
from keras_pae.errors import InputError

_INDEXES = (".pvd", ".xdmf", ".xmf", ".pvtu")  # files that refer to the others
_NOT_DATA = re.compile(
    r"^(\.|~\$|__macosx|readme|licen[cs]e|thumbs\.db)"
    r"|\.(png|jpe?g|tiff?|bmp|gif|svg|pdf|mp4|avi|md|rst|html"
    r"|log|py|m|ipynb|sh|json|ya?ml|toml|ini|bak|series|pvsm)$"
)


def list_series(path: Path) -> tuple[list[Path], list[str]]:
    """The files in natural order, and notes on the choice."""
    if path.is_dir():
        files, notes = _choose(path)
    else:
        files, notes = [Path(name) for name in glob.glob(str(path))], []  # noqa: PTH207
        if not files:
            raise InputError(
                f"{path} does not exist" if glob.escape(str(path)) == str(path) else f"no file matches {path}"
            )
    files.sort(key=lambda file: names.natural(str(file)))
    if len(files) > 1:
        notes.insert(0, f"{len(files)} files in natural order, from {files[0].name} to {files[-1].name}")
        numbers = [names.NUMBER.findall(file.stem)[-1:] for file in files]
        if all(number and number[0].isdigit() for number in numbers):
            steps = np.diff([float(number[0]) for number in numbers])
            if steps.min() > 0 and np.median(steps) == steps.min() < steps.max():
                notes.append(f"the numbering has a gap after {files[np.argmax(steps > steps.min())].name}")
    return files, notes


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


def _choose(folder: Path) -> tuple[list[Path], list[str]]:
    entries = [entry for entry in sorted(folder.iterdir()) if not _NOT_DATA.search(entry.name.lower())]
    files = [entry for entry in entries if entry.is_file()]
    if not files:
        if len(entries) == 1:
            return entries, []
        hint = (
            f'; for one file in each subfolder give a quoted pattern, as in "{folder}/*/u.csv"'
            if entries
            else ""
        )
        raise InputError(f"{folder} holds no data files{hint}")
    for suffix in _INDEXES:
        if indexes := [file for file in files if file.suffix.lower() == suffix]:
            files = indexes
            break
    groups = defaultdict(list)
    for file in files:
        groups[names.pattern(file.stem.lower()) + file.suffix.lower()].append(file)
    series = {pattern: members for pattern, members in groups.items() if len(members) > 1}
    suffixes = {file.suffix.lower() for file in files}
    if not series and (len(files) == 1 or len(suffixes) == 1 and suffixes.isdisjoint(_INDEXES)):
        return files, []
    if len(series) != 1:
        options = [names.pattern(members[0].name) for members in series.values()] or [
            file.name for file in files
        ]
        raise InputError(
            f"{folder} holds several series or files: {listing(options)}. "
            f'Give one as DATA, as in "{folder / options[0]}" with the quotes'
        )
    (chosen,) = series.values()
    skipped = sorted(file.name for file in set(files) - set(chosen))
    return chosen, [f"not part of the series: {listing(skipped)}"] if skipped else []
