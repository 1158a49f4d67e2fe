"""Training speed, as ratios from one run. Run it on an idle machine.

python benchmarks/speed.py single_cylinder.npz --train-size 500
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from enlarge import tiled
from matplotlib.figure import Figure
from scipy import sparse

import keras_pae as kp
from keras_pae.analysis.frame import Frame
from keras_pae.analysis.passes import squared_norms
from keras_pae.analysis.polytope import nearest_coefficients
from keras_pae.cli.shared import start_tensorflow

start_tensorflow()
import keras  # noqa: E402
import tensorflow as tf  # noqa: E402

PAPER = {"grid_shape": (47, 63), "stem_stride": 1}


class Recorder(keras.callbacks.Callback):
    """Times a run, and samples its test error while the clock is stopped."""

    def __init__(self, test: kp.Snapshots) -> None:
        super().__init__()
        self.test, self.norms = test, np.sqrt(squared_norms(test.values, test.mass))
        self.start, self.stopped = time.perf_counter(), 0.0
        self.curve: list[tuple[float, float]] = []

    def elapsed(self) -> float:
        return time.perf_counter() - self.start - self.stopped

    def on_train_begin(self, logs: dict | None = None) -> None:
        self.began, self.steps = self.elapsed(), self.params["steps"] * self.params["epochs"]

    def on_train_end(self, logs: dict | None = None) -> None:
        self.in_fit = self.elapsed() - self.began

    def on_epoch_end(self, epoch: int, logs: dict | None = None) -> None:
        now, paused = self.elapsed(), time.perf_counter()
        if hasattr(self.model, "encoder") and (not self.curve or now > 1.1 * self.curve[-1][0]):
            if not hasattr(self, "examples"):
                self.examples = self.model.problem._held_out(self.test)
            self.examples.weights[:] = 1 / self.norms
            mean = self.model.error(self.examples) * self.examples.weights.mean()
            self.curve.append((now, 100 * mean * self.model.problem.space.unit))
        self.stopped += time.perf_counter() - paused


def record(train: kp.Snapshots, test: kp.Snapshots, recipe: kp.Recipe, **shape: object) -> Recorder:
    recorder = Recorder(test)
    train = train[:]  # a new object, so that no earlier run has done its set-up
    model = kp.PolytopicAutoencoder.from_snapshots(train, 3, 5, **shape)
    kp.fit_stages(model, train, recipe=recipe, callbacks=[recorder], verbose=False)
    recorder.total = recorder.elapsed()
    recorder.curve.append((recorder.total, 100 * kp.evaluate(model, test).reconstruction_error))
    return recorder


def bare_step(recorder: Recorder) -> Callable[[], object]:
    """The last stage's step as a plain `tf.function`, on one batch."""
    stage, problem = recorder.model, recorder.model.problem
    labels = np.eye(5, dtype=np.float32)[np.arange(len(problem.train)) % 5]
    examples = replace(problem.train, labels=labels)
    batch = next(iter(examples.batches(problem.batch_size, 0, (0, 0))))
    step = tf.function(stage.train_step)
    return lambda: step(batch)["loss"].numpy()


def qp(model: kp.PolytopicAutoencoder, data: kp.Snapshots, copies: int) -> Callable[[], object]:
    """The same problem with each unknown repeated, so that the solver's iterations are comparable."""
    frame = Frame(np.tile(model.vertices, copies), sparse.block_diag([data.mass] * copies, format="csr"))
    points = frame.project(np.tile(data.values[::25], copies))[0]
    return lambda: nearest_coefficients(frame.coordinates, points)


def interleaved(
    jobs: dict[str, Callable[[], object]], rounds: int = 7, seconds: float = 0.7
) -> dict[str, float]:
    """The median time of each job. They take turns, so that a slow spell of the machine hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            job()
            start, calls = time.perf_counter(), 0
            while time.perf_counter() - start < seconds:
                job()
                calls += 1
            times[name].append((time.perf_counter() - start) / calls)
    return {name: float(np.median(values)) for name, values in times.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--train-size", type=int, default=500)
    parser.add_argument("--figure", type=Path, default=Path(__file__).parent / "work" / "speed.png")
    args = parser.parse_args()
    train, test = kp.load_snapshots(args.data).split(args.train_size)
    runs = {
        "default": record(train, test, kp.Recipe()),
        "modal encoder": record(train, test, kp.Recipe(), encoder="modal"),
        "plain recipe": record(train, test, kp.Recipe.plain(epochs=(25, 10, 15)), **PAPER),
    }
    big = tiled(train, 10, len(train))
    large = record(
        big,
        big[:8],
        kp.Recipe(epochs=(5, 1, 5)),
        grid_shape=runs["default"].model.problem.model.sampler.grid_shape,
    )
    wide = record(train, test, kp.Recipe(epochs=(0, 0, 1), batch_size=64))
    jobs = {name: bare_step(run) for name, run in (runs | {"large": large, "wide": wide}).items()}
    model = runs["default"].model.problem.model
    jobs |= {"qp": qp(model, train, 1), "large qp": qp(model, train, 10)}
    cost, default, modal = interleaved(jobs), runs["default"], runs["modal encoder"]
    plain = cost["plain recipe"]
    rows = {
        "A plain step over a default step": plain / cost["default"],
        "The same with the default's batch raised to the plain recipe's 64": plain / cost["wide"],
        "A plain step over a step of the modal encoder": plain / cost["modal encoder"],
        "A default run, set-up included, in plain steps": default.total / plain,
        "A modal run, set-up included, in plain steps": modal.total / plain,
        "A step at ten times the unknowns, over a default step": cost["large"] / cost["default"],
        "`fit` of stage 3 over a bare `tf.function` loop": default.in_fit / default.steps / cost["default"],
        "The same for the modal encoder": modal.in_fit / modal.steps / cost["modal encoder"],
        "The polytope QP at ten times the unknowns, over its cost before": cost["large qp"] / cost["qp"],
    }
    print(
        "| Ratio | Measured |\n|---|--:|", *(f"| {label} | {x:.3g} |" for label, x in rows.items()), sep="\n"
    )
    print(f"\nA plain step takes {1e3 * plain:.0f} ms, a default step {1e3 * cost['default']:.1f} ms.")

    figure = Figure(figsize=(6.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, run in runs.items():
        seconds, errors = np.transpose(run.curve)
        axes.semilogy(seconds / plain, errors, marker="o", markevery=[-1], label=name)
        print(f"{name}: {errors[-1]:.2f} % after {seconds[-1]:.0f} s")
    axes.axhline(
        100 * kp.evaluate(kp.POD.from_snapshots(train, 3), test).reconstruction_error,
        c="0.3",
        ls="--",
        label="POD",
    )
    axes.set(
        xlabel="time since the start, in steps of the plain recipe", ylabel="test error, %", xlim=(0, None)
    )
    axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.25, which="both")
    axes.legend()
    args.figure.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(args.figure, dpi=110)


if __name__ == "__main__":
    main()
