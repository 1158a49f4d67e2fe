"""Writes `files/` with keras-pae 0.1.0 (commit 51b3be7), and refuses any other.

    cd A_CHECKOUT_OF_THAT_COMMIT && PYTHONPATH=. python PATH/TO/write_files.py NEW_FOLDER

The committed files stand for what users have on their disks. They are never written again.
"""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import keras
import numpy as np
from scipy import spatial

import keras_pae as kp
from keras_pae.cli import main
from keras_pae.training import checkpoint

TRAIN_SIZE = 48
RUN = "train wave.npz -r 3 -k 2 --depth 1 --epochs 4,1,12"
SEARCH = "tune wave.npz -r 3 -k 2 --set depth=1 --set width=0.25 --epochs 4,1,6 --max-trials 2"


def wave() -> kp.Snapshots:
    """60 snapshots of two components on a triangle mesh, n = 96."""
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 2, 8), np.linspace(0, 1, 6)))
    times = 0.37 * np.arange(60)
    phase = 3 * x - times[:, None]
    values = np.hstack([2 + np.exp(np.sin(phase)) * y * (2 - y), np.sin(phase + np.cos(phase)) * y])
    nodes = np.column_stack([x, y])
    cells = spatial.Delaunay(nodes).simplices
    return kp.Snapshots(values, nodes, cells, times=times, component_names=["u", "v"], weights=[1, 2])


def write_models(train: kp.Snapshots) -> None:
    for encoder in ("conv", "modal"):
        model = kp.PolytopicAutoencoder.from_snapshots(train, 3, 2, encoder, depth=1, width=0.25)
        kp.fit_cae(model, train, seed=0, epochs=6, verbose=False)
        if encoder == "conv":
            model.save("stage_1.keras")
        kp.fit_stages(model, train, seed=0, epochs=(6, 1, 20), verbose=False)
        model.save(f"{encoder}.keras")
        model.save_weights(f"{encoder}.weights.h5")
    model.compile(optimizer=keras.optimizers.Adam(1e-4), loss=kp.losses.MNormLoss(train.mass))
    model.fit(train.values, train.values, verbose=0)
    model.save("compiled.keras")


def write_own_model(train: kp.Snapshots) -> None:
    """A user's model of the public layers."""
    grid = (4, 6)
    states = keras.Input((train.domain.size,))
    image = kp.layers.SparseInterpolation(kp.data.grid_matrix(train.domain, grid), grid)(states)
    features = keras.layers.Flatten()(kp.layers.InvertedResidual(4, strides=2)(image))
    latent = kp.layers.ModifiedSoftmax()(keras.layers.Dense(3)(features))
    memberships = kp.layers.ModifiedSoftmax()(keras.layers.Dense(2)(latent))
    own = keras.Model(states, kp.layers.KroneckerConvexDecoder(train.domain.size)([memberships, latent]))
    own.compile(optimizer="adam", loss=kp.losses.MNormLoss(train.mass), jit_compile=False)
    own.fit(train.values, train.values, verbose=0)
    own.save("own.keras")


@contextmanager
def ctrl_c_in_stage_3() -> Iterator[None]:
    record = checkpoint.StageCheckpoint.on_epoch_end

    def record_and_stop(self: checkpoint.StageCheckpoint, epoch: int, logs: dict | None = None) -> None:
        record(self, epoch, logs)
        if self.path.stem == "fine_tune" and epoch == 4:
            raise KeyboardInterrupt

    with (
        mock.patch.object(checkpoint, "INTERVAL", 0),
        mock.patch.object(checkpoint.StageCheckpoint, "on_epoch_end", record_and_stop),
    ):
        yield


@contextmanager
def ctrl_c_in_trial_2() -> Iterator[None]:
    fit = kp.tuning.PolytopicHyperModel.fit
    started = []

    def fit_once(*arguments: object, **options: object) -> object:
        if started:
            raise KeyboardInterrupt
        started.append(True)
        return fit(*arguments, **options)

    with mock.patch.object(kp.tuning.PolytopicHyperModel, "fit", fit_once):
        yield


def write_folders() -> None:
    main(f"{RUN} --out run".split())
    with ctrl_c_in_stage_3():
        main(f"{RUN} --out unfinished_run".split())
    main(f"{SEARCH} --encoder modal --out search".split())
    with ctrl_c_in_trial_2():
        main(f"{SEARCH} --out unfinished_search".split())
    main(["export", "conv.keras", "--out", "export"])
    for report in Path().glob("*/report.html"):  # its pictures outweigh all the rest, and nothing reads them
        report.write_text(re.sub(r"data:image/[^\"')]+", "", report.read_text()))


def write_outputs(data: kp.Snapshots) -> None:
    test = data[TRAIN_SIZE:]
    outputs = {"values": data.values, "nodes": data.nodes, "cells": data.cells, "times": data.times}
    outputs["mass"] = data.mass.toarray()
    outputs["own.keras:states"] = keras.saving.load_model("own.keras").predict(test.values, verbose=0)
    for name in ("conv.keras", "modal.keras", "stage_1.keras", "compiled.keras", "run", "search"):
        model = kp.load_model(name)
        latent, result = model.encode(test.values), kp.evaluate(model, test)
        errors = [result.reconstruction_error, result.pod_error, result.centered_pod_error]
        found = {
            "latent": latent,
            "memberships": model.cluster(latent),
            "states": model.decode(latent),
            "vertices": model.vertices,
            "figures": [*errors, result.polytope_error, result.spread],
            "stage": model.stage,
            "notes": np.array(model.notes, str),
        }
        outputs |= {f"{name}:{key}": value for key, value in found.items()}
    np.savez_compressed("outputs.npz", **outputs)


if __name__ == "__main__":
    if not Path(kp.__file__).with_name("_runs.py").exists():
        sys.exit(__doc__)
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    snapshots = wave()
    snapshots.save("wave.npz")
    write_models(snapshots[:TRAIN_SIZE])
    write_own_model(snapshots[:TRAIN_SIZE])
    write_folders()
    write_outputs(snapshots)
