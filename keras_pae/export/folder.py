"""Moving a finished export into its folder.

A new folder appears by one rename. In a folder that exists, the export first arrives whole under a hidden
name, and `switch` then puts it in place. If a kill falls in between, the next export tidies up.
"""

import os
import shutil
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from keras_pae._support.files import SCRATCH_PREFIX, atomic
from keras_pae.errors import InputError
from keras_pae.export import manifest as manifests
from keras_pae.export.manifest import MANIFEST, SAVED_MODEL
from keras_pae.export.switch import switch

PREVIOUS = "previous"
ARRIVING = f"{SCRATCH_PREFIX}export"
PENDING = ".pending-export-"  # followed by the name, under PREVIOUS, for the files that it replaces


def check(folder: Path, kind: str, files: Iterable[str]) -> None:
    """Fail if an export with these TFLite files would replace anything but an export of its own kind."""
    for path in (folder, folder / SAVED_MODEL, folder / PREVIOUS):
        if os.path.lexists(path) and not path.is_dir():
            raise InputError(f"{path} is a file, but the export needs a folder of that name")
    if any(folder.glob(f"{PENDING}*")):
        return
    unknown = [*files, f"{SAVED_MODEL}/saved_model.pb"]
    if os.path.lexists(folder / MANIFEST):
        earlier = manifests.read(folder)
        if earlier["kind"] != kind:
            raise InputError(
                f"{folder} holds the export of another kind of model ({earlier['kind']}), whose consumers "
                f"could not run this {kind}; use another folder"
            )
        unknown = [name for name in files if name not in earlier["tflite"]]
    for name in unknown:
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
        check(folder, manifest["kind"], manifest["tflite"])
        version, archive = _next_names(folder)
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


def _next_names(folder: Path) -> tuple[int, str]:
    """A version above all that the folder has seen, and a free name under PREVIOUS for the present one."""
    current = manifests.read(folder)["version"] if (folder / MANIFEST).exists() else 0
    taken = [path.name for name in (SAVED_MODEL, PREVIOUS) for path in (folder / name).glob("*")]
    versions = [int(name) for name in taken if name.isdecimal()]
    names = (f"{current}.{copy}" if copy else str(current) for copy in count())
    archive = next(name for name in names if not (folder / PREVIOUS / name).exists())
    return 1 + max([current, *versions]), archive


def _assemble(built: Path, target: Path, manifest: dict[str, Any]) -> dict[str, Any]:
    shutil.copytree(built / SAVED_MODEL, target / SAVED_MODEL / str(manifest["version"]))
    for name in manifest["tflite"]:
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
    if (pending / MANIFEST).exists():
        (folder / SAVED_MODEL).mkdir(exist_ok=True)
        for version in (pending / SAVED_MODEL).glob("*"):
            version.rename(folder / SAVED_MODEL / version.name)
        # The old manifest is the first file to be archived. A link leads to it, or to the new one.
        old = _files(archive)
        if not old and not (folder / MANIFEST).resolve().is_relative_to(pending.resolve()):
            old = _files(folder)
        switch(pending, archive, old, _files(pending))
    shutil.rmtree(pending, ignore_errors=True)


def _files(folder: Path) -> list[str]:
    """The manifest and the files that it names, if there is one."""
    return [MANIFEST, *manifests.read(folder)["tflite"]] if (folder / MANIFEST).exists() else []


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
