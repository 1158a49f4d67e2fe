"""Output that appears whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from keras_pae.errors import InputError

PathLike = str | os.PathLike[str]
SCRATCH_PREFIX = ".partial-"


def check_output(path: PathLike, *, overwrite: bool, needed_bytes: int = 0) -> Path:
    """Fail now, before the work, if `path` is taken, cannot be written or lies on a full disk."""
    path = Path(path)
    if not overwrite and path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} already exists; pass --overwrite (overwrite=True) to replace it")
    folder = next(parent for parent in (path.absolute(), *path.absolute().parents) if parent.exists())
    if folder == path.absolute() and not folder.is_dir():
        folder = folder.parent
    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"0")
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}") from error
    free = shutil.disk_usage(folder).free
    if free < needed_bytes:
        sizes = f"{free / 1e6:.1f} MB free, and about {needed_bytes / 1e6:.1f} MB are needed"
        raise InputError(f"the disk of {folder} has {sizes}")
    return path


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path of the same name for a file or a new folder, and move it to `path` on success."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=path.parent) as folder:
        scratch = Path(folder) / path.name
        yield scratch
        if scratch.is_file():
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
        scratch.replace(path)
