"""How a run divides its data into a training and a test set."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae._support.files import PathLike
from keras_pae.analysis.baseline import Baseline
from keras_pae.data import Snapshots
from keras_pae.data.splits import held_out, run_rows
from keras_pae.errors import InputError
from keras_pae.runs.names import MODEL, SETTINGS
from keras_pae.runs.record import read_record

TRAIN_SHARE, TEST_SHARE = 0.8, 0.2
LEAST_TRAINING = 2


@dataclass(frozen=True)
class Split:
    """The first `train_size` snapshots and the rest, or a fifth held out `by` a rule of `Snapshots.hold_out`.

    With neither, the first four fifths are the training set, whatever runs they belong to.
    """

    by: str | None = None
    train_size: int | None = None
    seed: int = 0

    @classmethod
    def of_run(cls, path: PathLike) -> "Split | None":
        """The split that a run was trained with, given its folder or its model. None if `path` is neither."""
        path = Path(path).resolve()
        folder = path.parent if path.name == MODEL else path
        if not (folder / SETTINGS).is_file():
            return None
        settings = read_record(folder)["settings"]
        size = settings.get("train_size") if settings["split"] is None else None
        return cls(settings["split"], size, settings.get("seed", 0))

    def apply(self, data: Snapshots) -> tuple[Snapshots, Snapshots]:
        """The training set and the test set."""
        size = self._leading(data)
        if size is None:
            return data.hold_out(TEST_SHARE, str(self.by), self.seed)
        return data.split(size)

    def settings(self, train: Snapshots) -> dict[str, Any]:
        """The entries of a run's settings that `of_run` reads, beside the run's seed."""
        return {"train_size": len(train), "split": self.by if self.train_size is None else None}

    def _leading(self, data: Snapshots) -> int | None:
        """How many snapshots from the start are the training set; None if `by` picks them."""
        if self.by is None and self.train_size is None:
            return max(round(TRAIN_SHARE * len(data)), min(len(data), LEAST_TRAINING))
        agrees = self.by is None or (self.by == "last" and len(run_rows(data)) == 1)
        if self.train_size is not None and not agrees:
            raise InputError(
                f"--train-size takes the first {self.train_size} snapshots, but --split {self.by} "
                "takes others; pass only one of them"
            )
        return self.train_size

    def is_test(self, data: Snapshots) -> np.ndarray:
        """True for each snapshot of the test set."""
        size = self._leading(data)
        if size is None:
            return held_out(data, TEST_SHARE, str(self.by), self.seed)
        return np.arange(len(data)) >= size


def seen_in_training(
    data: Snapshots, test: np.ndarray, baseline: Baseline | None, trained: Split | None
) -> np.ndarray | None:
    """Which of the rows in the mask `test` a model has trained on, or None if nothing tells.

    Args:
        baseline: The model's. It recognises the training snapshots, wherever they are now.
        trained: The split of its run, if it has one. That also tells a training snapshot from an exact
            repetition of it, as in a periodic motion.
    """
    seen = None if baseline is None else baseline.has_seen(data.values)
    count = 0 if baseline is None else baseline.n_snapshots or 0
    with contextlib.suppress(InputError):  # data that cannot be split that way is not the run's
        recorded = None if trained is None else ~trained.is_test(data)
        if recorded is not None and (seen is None or np.sum(seen & recorded) >= count):
            return recorded & test
    if seen is None:
        return None
    only_repetitions = np.sum(seen & ~test) >= count
    return np.zeros_like(test) if only_repetitions else seen & test
