"""Writes one folder of `files/`, with the release that the folder is named after.

    cd A_CHECKOUT_OF_THE_RELEASE && PYTHONPATH=. python PATH/TO/write_files.py NEW_FOLDER

The committed files stand for what users have on their disks. They are never written again.
This script is written for the newest release. Its history has the ones for earlier releases.
"""

import json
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


def wave(phases: np.ndarray, **labels: object) -> kp.Snapshots:
    """A travelling wave at these phases: two components on a triangle mesh, n = 96."""
    x, y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 2, 8), np.linspace(0, 1, 6)))
    phase = 3 * x - phases[:, None]
    values = np.hstack([2 + np.exp(np.sin(phase)) * y * (2 - y), np.sin(phase + np.cos(phase)) * y])
    nodes = np.column_stack([x, y])
    cells = spatial.Delaunay(nodes).simplices
    return kp.Snapshots(values, nodes, cells, component_names=["u", "v"], weights=[1, 2], **labels)


def sweep() -> kp.Snapshots:
    """The phase depends on two parameters, of which one spans decades."""
    shift, rate = (axis.ravel() for axis in np.meshgrid(np.linspace(1, 2, 6), np.geomspace(1, 100, 5)))
    parameters = np.column_stack([shift, rate])
    return wave(shift + 0.2 * np.log(rate), parameters=parameters, parameter_names=["shift", "rate"])


def driven() -> kp.Snapshots:
    """Five runs in which the phase advances at the rate parameter + input."""
    times = np.tile(0.25 * np.arange(24), 5)
    speed, frequency = np.repeat([0.8, 0.9, 1.0, 1.1, 1.2], 24), np.repeat([0.7, 1.3, 0.5, 1.1, 0.9], 24)
    return wave(
        speed * times + 0.3 * np.sin(frequency * times) / frequency,
        times=times,
        runs=np.repeat(list("abcde"), 24),
        parameters=speed,
        parameter_names=["speed"],
        inputs=0.3 * np.cos(frequency * times),
        input_names=["push"],
    )


def torus(model: kp.PolytopicAutoencoder) -> kp.Snapshots:
    """Two rotations in the span of the vertices. ρ cannot hold both, so a forecaster advances that span."""
    times, vertices = 0.37 * np.arange(60), model.vertices
    directions = np.linalg.svd(vertices - vertices.mean(axis=0), full_matrices=False)[2][:4]
    phases = np.outer(times, [1, np.sqrt(2)])
    values = vertices.mean(axis=0) + np.hstack([np.cos(phases), np.sin(phases)]) @ directions
    return kp.Snapshots(values, model.domain.nodes, mass=model.domain.mass, times=times)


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

    model = kp.PolytopicAutoencoder.from_snapshots(train, 3, 2, depth=1, width=0.25, target=train.values[0])
    kp.fit_stages(model, train, seed=0, epochs=(6, 1, 20), verbose=False)
    model.save("target.keras")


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


def write_surrogates(train: kp.Snapshots, test: kp.Snapshots) -> dict[str, np.ndarray]:
    """Returns the arguments of a `predict` call for each, and its results."""
    conv, modal, pinned = (kp.load_model(f"{name}.keras") for name in ("conv", "modal", "target"))
    swept, runs, turning = sweep(), driven(), torus(conv)
    swept.save("sweep.npz")
    runs.save("driven.npz")
    estimators = {
        "sensors": kp.Estimator.from_model(conv, train, sensors=3, delays=0),
        "sensors_with_past": kp.Estimator.from_model(modal, train, sensors=[40], delays=2),
        "sensors_with_target": kp.Estimator.from_model(pinned, train[:12], sensors=3, noise=0.02, delays=0),
    }
    calls = {name: (one, {"readings": test.values[:, one.sensors]}) for name, one in estimators.items()}
    start, run = {"state": test.values[0], "times": test.times}, runs[48:60]
    calls |= {
        "parameters": (kp.Estimator.from_model(modal, swept), {"readings": [[1.1, 3], [1.5, 10], [1.9, 70]]}),
        "forecaster": (kp.Forecaster.from_model(modal, train, delays=0), start),
        "forecaster_with_past": (
            kp.Forecaster.from_model(modal, train, delays=1),
            start | {"state": test.values[:2]},
        ),
        "forecaster_in_span": (
            kp.Forecaster.from_model(conv, turning[:48], delays=0),
            start | {"state": turning.values[48]},
        ),
        "forecaster_driven": (
            kp.Forecaster.from_model(modal, runs, delays=0),
            {"state": run.values[0], "times": run.times, "parameters": [1.05], "inputs": run.inputs},
        ),
    }
    outputs = {}
    for name, (surrogate, arguments) in calls.items():
        surrogate.save(f"{name}.keras")
        outputs |= {f"{name}:argument:{key}": value for key, value in arguments.items()}
        for method in ("predict", "encode", "coefficients"):
            outputs[f"{name}:{method}"] = getattr(surrogate, method)(**arguments)
        outputs[f"{name}:described"] = json.dumps(surrogate.describe())
        for signature, function in surrogate.functions().items():
            rows = np.float32(function.samples[:4])
            outputs[f"{name}:{signature}:rows"] = rows
            outputs[f"{name}:{signature}:results"] = function.compute(keras.ops.convert_to_tensor(rows))
    for name in ("sensors_with_past", "parameters", "forecaster_driven"):
        main(["export", f"{name}.keras", "--out", f"export_{name}"])
    return outputs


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


def write_outputs(data: kp.Snapshots, outputs: dict[str, np.ndarray]) -> None:
    test = data[TRAIN_SIZE:]
    outputs |= {"values": data.values, "nodes": data.nodes, "cells": data.cells, "times": data.times}
    outputs["mass"] = data.mass.toarray()
    outputs["own.keras:states"] = keras.saving.load_model("own.keras").predict(test.values, verbose=0)
    for name in (
        "conv.keras",
        "modal.keras",
        "stage_1.keras",
        "compiled.keras",
        "target.keras",
        "run",
        "search",
    ):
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
    Path(sys.argv[1]).mkdir()
    os.chdir(sys.argv[1])
    snapshots = wave(0.37 * np.arange(60), times=0.37 * np.arange(60))
    snapshots.save("wave.npz")
    write_models(snapshots[:TRAIN_SIZE])
    write_own_model(snapshots[:TRAIN_SIZE])
    write_folders()
    write_outputs(snapshots, write_surrogates(*snapshots.split(TRAIN_SIZE)))
