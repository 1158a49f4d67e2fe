"""How a run divides its data into a training and a test set."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae._support.files import PathLike
from keras_pae.data import Snapshots
from keras_pae.data.splits import held_out, run_rows
from keras_pae.errors import InputError
from keras_pae.runs.names import SETTINGS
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
    def of_run(cls, folder: PathLike) -> "Split | None":
        """The split that a run was trained with. None if `folder` is no run."""
        if not (Path(folder) / SETTINGS).is_file():
            return None
        settings = read_record(Path(folder))["settings"]
        size = settings.get("train_size") if settings["split"] is None else None
        return cls(settings["split"], size, settings.get("seed", 0))

    def apply(self, data: Snapshots) -> tuple[Snapshots, Snapshots]:
        """The training set and the test set."""
        size = self._leading(data)
        if size is None:
            return data.hold_out(TEST_SHARE, str(self.by), self.seed)
        return data.split(size)

    def may_have_seen(self, other: "Split", data: Snapshots) -> bool:
        """Whether this split of `data` trains on a snapshot that `other` tests on."""
        try:
            return bool(np.any(other._is_test(data) & ~self._is_test(data)))
        except InputError:  # the data cannot be split that way, so the run had other data
            return False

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

    def _is_test(self, data: Snapshots) -> np.ndarray:
        size = self._leading(data)
        if size is None:
            return held_out(data, TEST_SHARE, str(self.by), self.seed)
        return np.arange(len(data)) >= size
