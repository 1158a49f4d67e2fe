"""Keeps enough of a run on disk to finish it in another process, as if it had never stopped."""

import json
import time
from pathlib import Path
from typing import Any

import keras
import numpy as np

from keras_pae._support.files import PathLike, atomic
from keras_pae._support.versions import check_version
from keras_pae.model import PolytopicAutoencoder
from keras_pae.training.callbacks import Watch
from keras_pae.training.stage_model import StageModel

FORMAT_VERSION = 2
INTERVAL = 3.0
Histories = dict[str, dict[str, list[float]]]


def save_finished(folder: PathLike, model: PolytopicAutoencoder, histories: Histories) -> None:
    """Record the model at the end of a stage."""
    facts = {"stage": model.stage, "notes": model.notes, "histories": histories}
    _write(Path(folder) / "finished.npz", model.get_weights(), facts)


def load_finished(folder: PathLike, model: PolytopicAutoencoder) -> Histories:
    """Bring the model to the end of the last stage that was finished, if there is one."""
    path = Path(folder) / "finished.npz"
    if not path.exists():
        return {}
    weights, facts = _read(path)
    variables = model.weights
    if facts.get("format_version", 1) == 1:  # it has no shortcut, which a new model has closed
        shortcut = set(map(id, model.encoder.get_layer("shortcut").weights))
        variables = [variable for variable in variables if id(variable) not in shortcut]
    for variable, array in zip(variables, weights, strict=True):
        variable.assign(array)
    model.stage, model.notes = facts["stage"], tuple(facts["notes"])
    return facts["histories"]


class StageCheckpoint(keras.callbacks.Callback):
    """Every few seconds, records a stage's weights, its optimizer and what `Watch` knows."""

    def __init__(self, folder: PathLike, stage: str, watch: Watch) -> None:
        super().__init__()
        self.path, self.watch, self.saved = Path(folder) / f"{stage}.npz", watch, time.monotonic()

    def restore(self, model: StageModel) -> None:
        if not self.path.exists():
            return
        arrays, facts = _read(self.path)
        shapes = [np.shape(array) for array in model.get_state()]
        state, best_weights = arrays[: len(shapes)], arrays[len(shapes) :]
        fits = [array.shape for array in state] == shapes
        if model.problem.recipe.fast and (facts.get("format_version", 1) == 1 or not fits):
            return  # the state of another optimizer, so the stage starts again
        model.set_state(state)
        self.watch.best_weights = best_weights
        self.watch.history, self.watch.best_loss = facts["history"], facts["best_loss"]

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        if time.monotonic() - self.saved >= INTERVAL:
            arrays = self.model.get_state() + self.watch.best_weights
            _write(self.path, arrays, {"history": self.watch.history, "best_loss": self.watch.best_loss})
            self.saved = time.monotonic()


def _write(path: Path, arrays: list[np.ndarray], facts: dict[str, Any]) -> None:
    with atomic(path) as scratch:
        np.savez(scratch, *arrays, facts=json.dumps(facts | {"format_version": FORMAT_VERSION}))


def _read(path: Path) -> tuple[list[np.ndarray], dict[str, Any]]:
    with np.load(path, allow_pickle=False) as stored:
        facts = json.loads(str(stored["facts"]))
        check_version(path, facts.get("format_version", 1), FORMAT_VERSION)
        return [stored[f"arr_{i}"] for i in range(len(stored) - 1)], facts
