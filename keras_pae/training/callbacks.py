"""What watches a stage while it runs."""

import shutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from keras.callbacks import BackupAndRestore, Callback

from keras_pae.errors import DivergenceError, InputError
from keras_pae.training.recipe import STAGES


class Record(Callback):
    """Keeps a history that a checkpoint can restore, and stops a diverging run."""

    def __init__(self) -> None:
        super().__init__()
        self.history: dict[str, list[float]] = {}

    @property
    def epochs_done(self) -> int:
        return len(self.history.get("loss", ()))

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        if not np.isfinite(logs["loss"]):
            raise DivergenceError(f"the loss diverged in epoch {epoch + 1}; lower the learning rate")
        for name, value in logs.items():
            if not (name.startswith("val_") and np.isnan(value).all()):  # an epoch without validation
                self.history.setdefault(name, []).append(np.asarray(value, float).tolist())


class KeepModelCurrent(Callback):
    """Updates the user's own model before their callbacks run, which may use it instead of `self.model`."""

    def __init__(self, stage: int) -> None:
        super().__init__()
        self.stage = stage

    def on_train_begin(self, logs: Any = None) -> None:
        self.model.autoencoder()

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        if np.isfinite(logs["loss"]):
            self.model.autoencoder()

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        if epoch + 1 == self.params["epochs"]:
            self.model.problem.model.stage = self.stage


class Progress(Callback):
    """Feeds a progress bar. `percent` turns a loss into a relative error; None shows it as it is."""

    def __init__(self, update: Callable[..., None], percent: float | None) -> None:
        super().__init__()
        self.update, self.percent = update, percent

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        name = "reconstruction_loss"
        losses = {"error": logs[name], "validation": logs.get(f"val_{name}", np.nan)}
        factor, unit = (1, "") if self.percent is None else (self.percent, " %")
        figures = [f"{name} {factor * loss:.3g}{unit}" for name, loss in losses.items() if np.isfinite(loss)]
        self.update(epoch + 1, ", ".join(figures))


@contextmanager
def by_stage(
    callbacks: Sequence[Callback] | Mapping[str, Sequence[Callback]] | None,
) -> Iterator[dict[str, list[Callback]]]:
    """The callbacks of each stage.

    A `BackupAndRestore` that serves several stages gets a folder for each, or a stage would resume at the
    epoch of another. The backups of finished stages stay until the last has finished too.
    """
    given = callbacks if isinstance(callbacks, Mapping) else dict.fromkeys(STAGES, callbacks or ())
    if unknown := set(given) - set(STAGES):
        raise InputError(f"callbacks names the stages {sorted(unknown)}, but the stages are {list(STAGES)}")
    lists = {name: list(given.get(name, ())) for name in STAGES}
    folders = [c.backup_dir for own in lists.values() for c in own if isinstance(c, BackupAndRestore)]
    to_delete = set()
    for name, own in lists.items():
        for place, callback in enumerate(own):
            if isinstance(callback, BackupAndRestore) and folders.count(callback.backup_dir) > 1:
                folder, twice = f"{callback.backup_dir}/{name}", callback.double_checkpoint
                own[place] = BackupAndRestore(folder, callback.save_freq, twice, delete_checkpoint=False)
                to_delete |= {callback.backup_dir} if callback.delete_checkpoint else set()
    yield lists
    for path in filter(Path.exists, map(Path, to_delete)):
        shutil.rmtree(path)
