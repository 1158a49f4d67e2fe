"""What a search is asked to do, in a form that other processes and machines can read from its folder."""

from __future__ import annotations

import hashlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import keras
import numpy as np

from keras_pae._support.files import atomic
from keras_pae._support.versions import check_version
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.runs.folder import home_of
from keras_pae.runs.names import SEARCH, SEARCH_STAMP, SETTINGS
from keras_pae.runs.searches import remove_search
from keras_pae.training import Recipe
from keras_pae.tuning import space as spaces
from keras_pae.tuning.hypermodel import PolytopicHyperModel
from keras_pae.tuning.tuner import ORACLES, Tuner
from keras_pae.tuning.validation import set_aside

FORMAT_VERSION = 3


@dataclass(frozen=True)
class Job:
    """The settings that a resumed search must repeat, as JSON values."""

    max_vertices: int
    space: dict[str, Any]
    encoder: str | None
    recipe: dict[str, Any]  # what differs from `Recipe()`
    algorithm: str
    seed: int
    shortcut: bool = True
    body: str | None = None  # a digest of its architecture

    def hypermodel(
        self, train: Snapshots, held: np.ndarray, target: np.ndarray | None, body: keras.Layer | None
    ) -> PolytopicHyperModel:
        """`held` are the rows of `train` that score the trials."""
        rest, validation = set_aside(train, held)
        return PolytopicHyperModel(
            rest,
            validation_data=validation,
            max_vertices=self.max_vertices,
            space=spaces.from_json(self.space),
            encoder=self.encoder,
            target=target,
            recipe=Recipe(**self.recipe),
            seed=self.seed,
            shortcut=self.shortcut,
            body=body,
        )

    def tuner(self, hypermodel: PolytopicHyperModel, run: Path, max_trials: int) -> Tuner:
        oracle = ORACLES[self.algorithm](
            project_of(run),
            self.max_vertices,
            objective=hypermodel.objective,
            max_trials=max_trials,
            seed=self.seed + 1,  # keras-tuner takes 0 for no seed
        )
        return Tuner(hypermodel, oracle)

    def begin(self, run: Path, held: np.ndarray) -> None:
        """Give a claimed run an empty folder for the trials."""
        if not (run / SEARCH / SEARCH_STAMP).exists() and any((run / SEARCH).glob("[!.]*")):
            raise InputError(
                f"{run / SEARCH} holds files that are not of a search; move them or use another --out"
            )
        project = project_of(run)
        if project.exists():  # an earlier search's, if format version 2 began to replace it here
            remove_search(project.parent)
        stamp = {"format_version": FORMAT_VERSION, "run": _identity(run), "job": asdict(self)}
        with atomic(project / SEARCH_STAMP) as scratch:
            scratch.write_text(json.dumps(stamp | {"validation_rows": held.tolist()}) + "\n")

    @classmethod
    def read(cls, run: Path) -> Job:
        return cls(**_read_stamp(run)["job"])


def project_of(run: Path) -> Path:
    """keras-tuner's folder for the trials of the newest search in a run folder."""
    return home_of(run) / SEARCH


def has_begun(run: Path) -> bool:
    """Whether the folder of the trials belongs to the run as it is now claimed."""
    return (project_of(run) / SEARCH_STAMP).exists() and _read_stamp(run)["run"] == _identity(run)


def stored_rows(run: Path, count: int) -> np.ndarray:
    """Which of its `count` training snapshots score the trials of a search that has begun."""
    stamp = _read_stamp(run)
    if stamp["format_version"] == 1:  # it did not record them, and always took these
        return np.arange(min(int(0.85 * count), int(0.95 * count) - 1), int(0.95 * count))
    return np.array(stamp["validation_rows"])


def _identity(run: Path) -> str:
    return hashlib.sha256((home_of(run) / SETTINGS).read_bytes()).hexdigest()


def _read_stamp(run: Path) -> dict[str, Any]:
    path = project_of(run) / SEARCH_STAMP
    try:
        stamp = json.loads(path.read_text())
        version = stamp["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}); pass --overwrite to start again") from error
    check_version(path.parent, version, FORMAT_VERSION)
    return stamp
