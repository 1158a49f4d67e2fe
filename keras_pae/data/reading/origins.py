"""What the names of the files or groups that snapshots come from say about them."""

import re
from collections.abc import Sequence

import numpy as np

from keras_pae.data.reading import marks
from keras_pae.data.reading.dataset import Columns

PART = "file"  # the label that tells which file or group a snapshot comes from
FOLDER = "folder"  # the same for folders whose files have the same names
NAMES = "the names of the files or groups"  # as the source of such labels


def path_labels(titles: Sequence[str], *, are_runs: bool = False, several: bool = False) -> Columns:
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


def _common_folder(titles: Sequence[str]) -> str:
    common = titles[0][: titles[0].rfind("/") + 1]
    while not all(title.startswith(common) for title in titles):
        common = common[: common.rfind("/", 0, -1) + 1]
    return common
