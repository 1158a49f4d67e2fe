"""Keeps enough of a run on disk to finish it in another process, as if it had never stopped.

Since format version 3, the vertices are stored in the problem's space, so nothing has the size of a state.
"""

import json
import time
from pathlib import Path
from typing import Any

import keras
import numpy as np

from keras_pae._support.files import PathLike, atomic
from keras_pae._support.versions import check_version
from keras_pae.model import networks
from keras_pae.training.callbacks import Record
from keras_pae.training.live_model import LiveModel
from keras_pae.training.problem import Problem
from keras_pae.training.spaces import STRETCH

FORMAT_VERSION = 3
INTERVAL = 3.0  # seconds
Histories = dict[str, dict[str, list[float]]]


def save_finished(folder: PathLike, problem: Problem, histories: Histories) -> None:
    """Record the model at the end of a stage."""
    model = problem.model
    facts = {"stage": model.stage, "notes": model.notes, "histories": histories}
    arrays = [problem.space.vertices, *(variable.numpy() for variable in problem.small_variables)]
    _write(Path(folder) / "finished.npz", problem, arrays, facts)


def load_finished(folder: PathLike, problem: Problem) -> Histories:
    """Bring the model to the end of the last stage that was finished, if there is one."""
    model, stored = problem.model, _read(Path(folder) / "finished.npz", problem)
    if stored is None:
        return {}
    arrays, facts = stored
    if facts["format_version"] >= 3:
        problem.space.vertices, variables = arrays.pop(0), problem.small_variables
    else:
        shortcut = networks.shortcut_of(model.encoder)
        absent = set(map(id, shortcut.weights)) if facts["format_version"] == 1 and shortcut else set()
        variables = [variable for variable in model.weights if id(variable) not in absent]
    for variable, array in zip(variables, arrays, strict=True):
        variable.assign(array)
    model.stage, model.notes = facts["stage"], tuple(facts["notes"])
    return facts["histories"]


class StageCheckpoint(keras.callbacks.Callback):
    """Every few seconds, records a stage's weights, its optimizer and its history."""

    def __init__(self, folder: PathLike, stage: str, record: Record) -> None:
        super().__init__()
        self.path, self.record, self.saved = Path(folder) / f"{stage}.npz", record, time.monotonic()

    def restore(self, stage: LiveModel) -> None:
        stored = _read(self.path, stage.problem)
        if stored is None:
            return
        arrays, facts = stored
        if facts["format_version"] < 3:
            if stage.problem.recipe.fast:
                return  # the state of another optimizer, so the stage starts again
            arrays = _in_present_units(arrays, stage)
        if stage.restore(arrays):
            self.record.history = facts["history"]

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        if time.monotonic() - self.saved >= INTERVAL:
            _write(self.path, self.model.problem, self.model.get_state(), {"history": self.record.history})
            self.saved = time.monotonic()


def _in_present_units(arrays: list[np.ndarray], stage: LiveModel) -> list[np.ndarray]:
    """The state of the paper's recipe before version 3, whose vertices were in the decoder's units."""
    state = arrays[: len(stage.get_state())]  # the weights of its best epoch follow
    state[0] = state[0] / STRETCH
    if stage.moves_vertices:  # Adam's step count and rate come first, and then its two moments for them
        first = len(state) - len(stage.optimizer.variables) + 2
        state[first], state[first + 1] = state[first] * STRETCH, state[first + 1] * STRETCH**2
    return state


def _write(path: Path, problem: Problem, arrays: list[np.ndarray], facts: dict[str, Any]) -> None:
    facts = facts | {"format_version": FORMAT_VERSION, "space": problem.space.fingerprint}
    with atomic(path) as scratch:
        np.savez(scratch, *arrays, facts=json.dumps(facts))


def _read(path: Path, problem: Problem) -> tuple[list[np.ndarray], dict[str, Any]] | None:
    """None if there is no such file, or if round-off on another machine has given the space other axes."""
    if not path.exists():
        return None
    with np.load(path, allow_pickle=False) as stored:
        facts = {"format_version": 1} | json.loads(str(stored["facts"]))
        check_version(path, facts["format_version"], FORMAT_VERSION)
        if facts.get("space", problem.space.fingerprint) != problem.space.fingerprint:
            return None
        return [stored[f"arr_{i}"] for i in range(len(stored) - 1)], facts
