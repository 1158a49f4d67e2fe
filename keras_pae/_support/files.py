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
    with _staging(path) as folder:
        scratch = folder / path.name
        yield scratch
        _flush(scratch)
        if scratch.is_dir() and path.is_dir():
            path.rmdir()  # Windows renames nothing onto a folder, not even an empty one
        scratch.replace(path)


@contextmanager
def atomic_group(index: Path, content: Path) -> Iterator[Path]:
    """Yield a scratch folder for a file, and for the file or folder beside it that it refers to.

    On success both replace the old ones. On any failure the old ones stay, or are put back. The index goes
    first and comes last, so that it never points at a mixture of old and new.
    """
    with _staging(index) as folder:
        yield folder
        _flush(folder / content.name)
        _flush(folder / index.name)
        aside = Path(tempfile.mkdtemp(prefix="replaced-", dir=index.parent))
        moves = [(old, aside / old.name) for old in (index, content) if os.path.lexists(old)]
        moves += [(folder / new.name, new) for new in (content, index)]
        done: list[tuple[Path, Path]] = []
        try:
            for source, target in moves:
                source.replace(target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):  # if this fails too, the old files are left in `aside`
                target.rename(source)
            aside.rmdir()
            raise
        shutil.rmtree(aside, ignore_errors=True)


@contextmanager
def _staging(path: Path) -> Iterator[Path]:
    """A scratch folder beside `path`. An error in writing there names `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=SCRATCH_PREFIX, dir=path.parent) as folder:
        try:
            yield Path(folder)
        except OSError as error:
            if error.strerror and SCRATCH_PREFIX in str(error.filename or folder):
                raise type(error)(error.errno, error.strerror, str(path)) from error
            raise


def _flush(file: Path) -> None:
    if file.is_file():
        with file.open("rb+") as written:
            os.fsync(written.fileno())
