"""The paper's architecture and recipe, trained until it stops improving or its time is up.

    python benchmarks/plain.py single_cylinder.npz --train-size 500

The same command continues an interrupted run.
"""

import argparse
import json
import time
from pathlib import Path

import keras
import numpy as np

import keras_pae as kp
from keras_pae._support.files import atomic

PAPER = {"grid_shape": (47, 63), "stem_stride": 1}
DEADLINES = {"cae": 0.3, "clusters": 0.35, "fine_tune": 1.0}  # as shares of the time allowed
WINDOW = 200  # epochs
LEAST_GAIN = 0.01  # of one window's mean loss over that of the window before
ENDLESS = 10**6


class Clock:
    """The wall time and the CPU time of a run, over all the processes that have worked on it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        spent = json.loads(path.read_text()) if path.exists() else [0.0, 0.0]
        self.start = self._now() - spent

    def read(self) -> tuple[float, float]:
        wall, cpu = self._now() - self.start
        with atomic(self.path) as scratch:
            scratch.write_text(json.dumps([wall, cpu]))
        return wall, cpu

    def _now(self) -> np.ndarray:
        return np.array([time.perf_counter(), time.process_time()])


class Stop(keras.callbacks.Callback):
    """Ends a stage that no longer improves, or has reached its deadline."""

    def __init__(self, name: str, clock: Clock, deadline: float) -> None:
        super().__init__()
        self.name, self.clock, self.deadline = name, clock, deadline
        self.losses: list[float] = []

    def on_epoch_end(self, epoch: int, logs: dict) -> None:
        self.losses.append(logs["loss"])
        wall, cpu = self.clock.read()
        late = wall > self.deadline
        self.model.stop_training = late or self._has_settled()
        if self.model.stop_training or epoch % 100 == 99:
            state = "out of time" if late else "settled" if self.model.stop_training else "running"
            print(f"{self.name}, epoch {epoch + 1}: loss {logs['loss']:.4f}, {cpu:.0f} CPU s, {state}")

    def _has_settled(self) -> bool:
        if len(self.losses) < 2 * WINDOW:
            return False
        earlier, later = np.reshape(self.losses[-2 * WINDOW :], (2, WINDOW)).mean(axis=1)
        return bool(later > (1 - LEAST_GAIN) * earlier)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--train-size", type=int, default=500)
    parser.add_argument("--hours", type=float, default=2.0)
    parser.add_argument("--epochs", type=int, nargs=3, default=(ENDLESS,) * 3, help="at most, for each stage")
    parser.add_argument("--small-grid", action="store_true", help="the default grid, and not the paper's")
    parser.add_argument("--work", type=Path, default=Path(__file__).with_name("work") / "plain")
    args = parser.parse_args()
    args.work.mkdir(parents=True, exist_ok=True)
    train, test = kp.load_snapshots(args.data).split(args.train_size)

    clock = Clock(args.work / "clock.json")
    stops = {name: [Stop(name, clock, 3600 * args.hours * share)] for name, share in DEADLINES.items()}
    model = kp.PolytopicAutoencoder.from_snapshots(train, 3, 5, **{} if args.small_grid else PAPER)
    recipe = kp.Recipe.plain(epochs=args.epochs)
    kp.fit_stages(model, train, recipe=recipe, callbacks=stops, verbose=False, checkpoint=args.work)
    wall, cpu = clock.read()
    model.save(args.work / "model.keras")
    print(f"{wall:.0f} s, of which {cpu:.0f} s on the CPU")
    print(
        "On the training set:",
        kp.evaluate(model, train),
        "On the test set:",
        kp.evaluate(model, test),
        sep="\n",
    )


if __name__ == "__main__":
    main()
