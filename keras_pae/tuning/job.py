"""What a search is asked to do, in a form that other processes and machines can read from its folder."""

from __future__ import annotations

import hashlib
import json
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae._support.files import SCRATCH_PREFIX, atomic, check_output
from keras_pae._support.versions import check_version
from keras_pae.data import Domain, Snapshots
from keras_pae.data.snapshots import write_npy
from keras_pae.errors import InputError
from keras_pae.runs import folder as run_folder
from keras_pae.training import Recipe
from keras_pae.tuning import space as spaces
from keras_pae.tuning.hypermodel import PolytopicHyperModel

FORMAT_VERSION = 1
PROJECT, STAMP, SHARED = "search", "search.json", "snapshots"


@dataclass(frozen=True)
class Job:
    """The settings that a resumed search must repeat, as JSON values."""

    max_vertices: int
    space: dict[str, Any]
    encoder: str | None
    recipe: dict[str, Any]  # what differs from `Recipe()`
    algorithm: str
    seed: int

    def hypermodel(self, train: Snapshots) -> PolytopicHyperModel:
        return PolytopicHyperModel(
            train,
            max_vertices=self.max_vertices,
            space=spaces.from_json(self.space),
            encoder=self.encoder,
            recipe=Recipe(**self.recipe),
            seed=self.seed,
        )

    def open_project(self, run: Path, resume: bool) -> Path:
        """The folder of the trials in a claimed run, emptied unless it holds this search and is resumed."""
        project, identity = (
            run / PROJECT,
            hashlib.sha256((run / run_folder.SETTINGS).read_bytes()).hexdigest(),
        )
        if not (project / STAMP).exists() and any(project.glob("[!.]*")):
            raise InputError(
                f"{project} holds files that are not of a search; move them or use another --out"
            )
        if not (resume and (project / STAMP).exists() and _read_stamp(project)["run"] == identity):
            if project.exists():  # renamed first, so that a kill cannot leave half a search
                shutil.rmtree(project.rename(run / f"{SCRATCH_PREFIX}{PROJECT}"))
            with atomic(project / STAMP) as scratch:
                stamp = {"format_version": FORMAT_VERSION, "run": identity, "job": asdict(self)}
                scratch.write_text(json.dumps(stamp, indent=2) + "\n")
        return project

    @classmethod
    def read(cls, run: Path) -> Job:
        return cls(**_read_stamp(run / PROJECT)["job"])


def share(run: Path, train: Snapshots) -> None:
    """Put the training set among the run's unfinished state, for workers to map into memory."""
    folder = run / run_folder.STATE / SHARED
    if folder.exists():
        return
    check_output(
        folder, overwrite=True, needed_bytes=len(train) * train.domain.size * train.values.dtype.itemsize
    )
    with atomic(folder) as scratch:
        scratch.mkdir()
        with (scratch / "values.npy").open("wb") as stream:
            write_npy(stream, train.values)
        train.domain.save(scratch / "domain.npz")
        if train.times is not None:
            np.save(scratch / "times.npy", train.times)


def read_shared(run: Path) -> Snapshots:
    folder = run / run_folder.STATE / SHARED
    if not folder.exists():
        raise InputError(f"{run} holds no search that waits for workers; start keras-pae tune --listen first")
    times = np.load(folder / "times.npy") if (folder / "times.npy").exists() else None
    train = Snapshots(np.load(folder / "values.npy", mmap_mode="r"), times=times)
    train.domain = Domain.load(folder / "domain.npz")
    return train


def _read_stamp(project: Path) -> dict[str, Any]:
    try:
        stamp = json.loads((project / STAMP).read_text())
        version = stamp["format_version"]
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{project / STAMP} is damaged ({error}); pass --overwrite to start again"
        ) from error
    check_version(project, version, FORMAT_VERSION)
    return stamp
