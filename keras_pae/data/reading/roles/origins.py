"""What the names of the files or groups that snapshots come from say about them."""

import re
from collections.abc import Sequence

import numpy as np

from keras_pae.data.reading import marks, names
from keras_pae.data.reading.request import FOLDER, PART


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


def _common_folder(titles: Sequence[str]) -> str:
    common = titles[0][: titles[0].rfind("/") + 1]
    while not all(title.startswith(common) for title in titles):
        common = common[: common.rfind("/", 0, -1) + 1]
    return common
