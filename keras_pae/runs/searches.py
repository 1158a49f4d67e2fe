"""What a search leaves in a run folder, and how that is moved or removed."""

import contextlib
import re
import shutil
from pathlib import Path

from keras_pae.errors import InputError
from keras_pae.runs.names import SEARCH, SEARCH_STAMP, SETTINGS, TRIALS_FIGURE, TRIALS_TABLE
from keras_pae.runs.record import Record, read_record

TUNERS_FILE = re.compile(r"trial_\d+|oracle\.json|tuner\d+\.json|worker\d+\.(json|log)|\.partial-.*")


def is_search(record: Record) -> bool:
    return record["settings"].get("command") == "tune"


def holds_search(folder: Path) -> bool:
    """Whether the files with a search's names in `folder` are a search's, rather than the user's."""
    if (folder / SEARCH / SEARCH_STAMP).is_file():
        return True
    if not (folder / SETTINGS).is_file():
        return False
    try:
        record = read_record(folder)
    except InputError:
        return False
    return is_search(record)


def move_search(source: Path, folder: Path) -> None:
    """Move a search's files, if `source` has any, beside whatever the user keeps in `folder`."""
    for path in [source / TRIALS_TABLE, source / TRIALS_FIGURE, *(source / SEARCH).glob("*")]:
        if path.exists():
            place = folder / path.relative_to(source)
            place.parent.mkdir(exist_ok=True)
            path.replace(place)


def remove_search(folder: Path) -> None:
    """Remove what the search wrote. Other files stay, even in its own folder."""
    for name in (TRIALS_TABLE, TRIALS_FIGURE):
        (folder / name).unlink(missing_ok=True)
    project = folder / SEARCH
    if not (project / SEARCH_STAMP).is_file():
        return
    for path in project.iterdir():
        if not TUNERS_FILE.fullmatch(path.name):
            continue
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
    (project / SEARCH_STAMP).unlink()  # last, so that a resumed run still knows the folder
    with contextlib.suppress(OSError):
        project.rmdir()
