"""Moving a finished export into its folder.

A new folder appears by one rename. A folder that exists cannot change in one step, so the export first
arrives whole under a hidden name. A few renames then put its parts in place: the old manifest leaves first,
and the new one comes last. If a kill falls between them, the next export completes them.
"""

import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from keras_pae._support.files import SCRATCH_PREFIX, atomic
from keras_pae.errors import InputError
from keras_pae.export import manifest as manifests
from keras_pae.export.manifest import MANIFEST, SAVED_MODEL, TFLITE

PREVIOUS = "previous"
ARRIVING = f"{SCRATCH_PREFIX}export"
PENDING = ".pending-export-"  # followed by the name, under PREVIOUS, for the files that it replaces


def check(folder: Path) -> None:
    """Fail if an export would have to replace something that no export wrote."""
    for path in (folder, folder / SAVED_MODEL, folder / PREVIOUS):
        if os.path.lexists(path) and not path.is_dir():
            raise InputError(f"{path} is a file, but the export needs a folder of that name")
    if any(folder.glob(f"{PENDING}*")):
        return
    if os.path.lexists(folder / MANIFEST):
        manifests.read(folder)
        return
    for name in (*TFLITE, f"{SAVED_MODEL}/saved_model.pb"):
        if os.path.lexists(folder / name):
            raise InputError(
                f"{folder / name} already exists, and no {MANIFEST} shows that keras-pae wrote it; "
                "move it, or use another folder"
            )


def publish(built: Path, folder: Path, manifest: dict[str, Any]) -> dict[str, Any]:
    """Copy the files in `built` to `folder` as its next version, and return the manifest with that number."""
    if not folder.exists():
        try:
            with atomic(folder) as scratch:
                return _assemble(built, scratch, manifest | {"version": 1})
        except OSError:
            if not folder.is_dir():  # otherwise another export came first, and this one follows it
                raise
    with _locked(folder):
        for pending in folder.glob(f"{PENDING}*"):
            _complete(pending)
        check(folder)
        current = manifests.read(folder)["version"] if (folder / MANIFEST).exists() else 0
        taken = [path.name for name in (SAVED_MODEL, PREVIOUS) for path in (folder / name).glob("*")]
        version = 1 + max([current, *(int(name) for name in taken if name.isdecimal())])
        names = (f"{current}.{copy}" if copy else str(current) for copy in count())
        archive = next(name for name in names if not (folder / PREVIOUS / name).exists())
        arriving = folder / ARRIVING
        shutil.rmtree(arriving, ignore_errors=True)
        try:
            manifest = _assemble(built, arriving, manifest | {"version": version})
            pending = arriving.rename(folder / f"{PENDING}{archive}")
        finally:
            shutil.rmtree(arriving, ignore_errors=True)
        try:
            _complete(pending)
        except KeyboardInterrupt:
            _complete(pending)
            raise
    return manifest


def _assemble(built: Path, target: Path, manifest: dict[str, Any]) -> dict[str, Any]:
    shutil.copytree(built / SAVED_MODEL, target / SAVED_MODEL / str(manifest["version"]))
    for name in TFLITE:
        shutil.copyfile(built / name, target / name)
    manifests.write(target, manifest)
    for path in filter(Path.is_file, target.rglob("*")):
        with path.open("rb+") as written:
            os.fsync(written.fileno())
    return manifest


def _complete(pending: Path) -> None:
    """Put the parts of an export in place. This can be cut off anywhere and run again."""
    folder = pending.parent
    archive = folder / PREVIOUS / pending.name.removeprefix(PENDING)
    moves = [
        (folder / name, archive / name)
        for name in (MANIFEST, *TFLITE)
        if (pending / name).exists() and os.path.lexists(folder / name)
    ]
    parts = [*(pending / SAVED_MODEL).glob("*"), *(pending / name for name in (*TFLITE, MANIFEST))]
    moves += [(part, folder / part.relative_to(pending)) for part in parts if part.exists()]
    for _, target in moves:
        target.parent.mkdir(parents=True, exist_ok=True)
    for source, target in moves:
        source.rename(target)
    shutil.rmtree(pending, ignore_errors=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Let one export at a time change the folder, on systems that can lock one."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
