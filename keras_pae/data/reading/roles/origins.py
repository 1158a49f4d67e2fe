"""What the names of the files or groups that snapshots come from say about them."""

import re
from collections.abc import Sequence

import numpy as np

from keras_pae.data.reading import marks, names
from keras_pae.data.reading.request import FOLDER, PART, Request
from keras_pae.errors import InputError

EACH_A_GRID = "each file or group is one snapshot on a grid (assumed; if each is a run, pass --runs files)"
_FEW = 8  # fewer snapshots than this are hardly a data set


def path_labels(titles: Sequence[str], *, are_runs: bool = False, several: bool = False) -> marks.Labels:
    """What the names of files say, and a label for each file or folder that may be a run of its own.

    `several` tells that each file holds several snapshots.
    """
    shared = len(_common_folder(titles))
    short = [re.sub(r"(\.[a-z]\w*)+$", "", title[shared:], flags=re.IGNORECASE) for title in titles]
    labels = marks.labels(short)
    folders = [name.rpartition("/")[0] for name in short]
    if are_runs:
        return labels | {"run": np.array(short if several or len(set(folders)) == 1 else folders)}
    if 1 < len(set(folders)) < len(folders):  # each folder has a series
        start_over = len({name.rpartition("/")[2] for name in short}) < len(short)
        return {FOLDER if start_over else PART: np.array(folders)} | labels
    return {PART: np.array(short)} | labels if several else labels


def called_runs(titles: Sequence[str]) -> bool:
    """Whether each name has a number of its own after a word such as `run`."""
    labels = path_labels(titles)
    return any(
        names.key(name) in names.RUNS and len(set(found)) == len(titles) for name, found in labels.items()
    )


def ask_if_runs(titles: Sequence[str], shape: tuple[int, ...], request: Request) -> None:
    """Refuse a few matrices without coordinates that are named for cases or parameters."""
    roles = {names.suggests(name) for name in path_labels(titles)}
    doubtful = len(titles) < _FEW and bool(roles) and roles <= {names.Role.RUN, names.Role.PARAMETER}
    if doubtful and request.like is None and request.nodes is None and names.Role.RUN not in request.named:
        raise InputError(
            f"each of the {len(titles)} arrays of shape {shape} could be a run, or one snapshot on a grid. "
            'Pass --runs files (runs="files") for runs, or --runs none for snapshots'
        )


def _common_folder(titles: Sequence[str]) -> str:
    common = titles[0][: titles[0].rfind("/") + 1]
    while not all(title.startswith(common) for title in titles):
        common = common[: common.rfind("/", 0, -1) + 1]
    return common
