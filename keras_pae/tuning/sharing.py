"""The training set among a run's unfinished state, for workers to map into memory."""

from pathlib import Path

import keras
import numpy as np

from keras_pae._support.files import atomic, check_output
from keras_pae.data import Domain, Snapshots
from keras_pae.data.snapshots import PER_SNAPSHOT, write_npy
from keras_pae.errors import InputError
from keras_pae.runs.names import STATE
from keras_pae.tuning.body import read_body, write_body

SHARED = "snapshots"


def share(run: Path, train: Snapshots, target: np.ndarray | None, body: keras.Layer | None = None) -> None:
    folder = run / STATE / SHARED
    if folder.exists():
        return
    size = len(train) * train.domain.size * train.values.dtype.itemsize
    check_output(folder, overwrite=True, needed_bytes=size)
    arrays = {name: getattr(train, name) for name in PER_SNAPSHOT} | {"target": target}
    with atomic(folder) as scratch:
        scratch.mkdir()
        with (scratch / "values.npy").open("wb") as stream:
            write_npy(stream, train.values)
        train.domain.save(scratch / "domain.npz")
        if body is not None:
            write_body(scratch, body)
        for name, array in arrays.items():
            if array is not None:
                np.save(scratch / f"{name}.npy", array, allow_pickle=False)


def read_shared(run: Path) -> tuple[Snapshots, np.ndarray | None]:
    """The training set and the target."""
    folder = run / STATE / SHARED
    if not folder.exists():
        raise InputError(f"{run} holds no search that waits for workers; start keras-pae tune --listen first")
    train = Snapshots(np.load(folder / "values.npy", mmap_mode="r"))
    train.domain = Domain.load(folder / "domain.npz")
    for name in PER_SNAPSHOT:
        if (folder / f"{name}.npy").exists():
            setattr(train, name, np.load(folder / f"{name}.npy"))
    return train, np.load(folder / "target.npy") if (folder / "target.npy").exists() else None


def shared_body(run: Path) -> keras.Layer | None:
    return read_body(run / STATE / SHARED)
