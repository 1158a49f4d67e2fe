"""Replacing several files of a folder so that, whenever it is cut off, all are old or all are new.

The old files are copied to their archive. Each name then becomes a symbolic link that leads there through
one common link, so a single rename of that link changes them all. Last, each new file replaces its link.
"""

import os
import shutil
from collections.abc import Collection, Sequence
from pathlib import Path

LIVE, SCRATCH = ".live", ".scratch"


def switch(staged: Path, archive: Path, old: Sequence[str], new: Sequence[str]) -> None:
    """Move the files `new` from `staged` up to its parent, and the files `old` from there to `archive`.

    This can be cut off anywhere and run again. The first of `new` arrives last, and the first of `old` leaves
    first, which is all that a file system without symbolic links can promise.
    """
    folder, live = staged.parent, staged / LIVE
    waiting = [name for name in new if (staged / name).exists()]
    leaving = [name for name in old if name in waiting or name not in new]
    if not (live.is_symlink() and live.readlink() == Path()):
        for name in leaving:
            if (folder / name).exists() and not (archive / name).exists():
                _copy(folder / name, archive / name, staged)
        try:
            _turn(staged, archive, {*leaving, *waiting})
        except OSError:  # Windows and FAT have no symbolic links to offer
            for name in leaving:
                (folder / name).unlink(missing_ok=True)
    for name in leaving:
        if name not in new:
            (folder / name).unlink(missing_ok=True)
    for name in reversed(waiting):
        (staged / name).replace(folder / name)


def _turn(staged: Path, archive: Path, names: Collection[str]) -> None:
    """Lead the names to the archive, and then all at once to the staged files."""
    _link(staged / LIVE, Path(os.path.relpath(archive, staged)), staged)
    for name in names:
        _link(staged.parent / name, Path(staged.name, LIVE, name), staged)
    _link(staged / LIVE, Path(), staged)


def _link(path: Path, target: Path, staged: Path) -> None:
    scratch = _scratch(staged)
    scratch.symlink_to(target, target_is_directory=path.name == LIVE)
    scratch.replace(path)


def _copy(source: Path, path: Path, staged: Path) -> None:
    scratch = _scratch(staged)
    shutil.copyfile(source, scratch)
    with scratch.open("rb+") as written:
        os.fsync(written.fileno())
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch.replace(path)


def _scratch(staged: Path) -> Path:
    (staged / SCRATCH).unlink(missing_ok=True)
    return staged / SCRATCH
