"""Training speed, as ratios from one run. Run it on an idle machine.

python benchmarks/speed.py single_cylinder.npz --train-size 500
"""

import argparse
import time
from pathlib import Path

import numpy as np
from enlarge import tiled

import keras_pae as kp
from keras_pae.cli.shared import start_tensorflow

start_tensorflow()
import keras  # noqa: E402
from plain import PAPER  # noqa: E402

PLAIN_EPOCHS = (0, 0, 3)
GROWTH = 10


class Stopwatch(keras.callbacks.Callback):
    """Times a whole run, and each epoch of stage 3."""

    def __init__(self) -> None:
        super().__init__()
        self.start, self.total = time.perf_counter(), 0.0
        self.steps: list[float] = []

    def on_train_batch_begin(self, batch: int, logs: dict | None = None) -> None:
        self.step_began = time.perf_counter()

    def on_train_batch_end(self, batch: int, logs: dict | None = None) -> None:
        self.steps.append(time.perf_counter() - self.step_began)

    @property
    def step(self) -> float:
        """The median time of an epoch, which leaves out the tracing."""
        return float(np.median(self.steps))


def timed(train: kp.Snapshots, recipe: kp.Recipe, **architecture: object) -> Stopwatch:
    watch = Stopwatch()
    model = kp.PolytopicAutoencoder.from_snapshots(train, 3, 5, **architecture)
    kp.fit_stages(model, train, recipe=recipe, callbacks={"fine_tune": [watch]}, verbose=False)
    watch.total = time.perf_counter() - watch.start
    return watch


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--train-size", type=int, default=500)
    args = parser.parse_args()
    train, _ = kp.load_snapshots(args.data).split(args.train_size)

    default = timed(train, kp.Recipe())
    modal = timed(train, kp.Recipe(), encoder="modal")
    no_shortcut = timed(train, kp.Recipe(), shortcut=False)
    plain = timed(train, kp.Recipe.plain(epochs=PLAIN_EPOCHS), **PAPER)
    large = timed(tiled(train, GROWTH, len(train)), kp.Recipe(), encoder="modal")
    rows = {
        "A default run, set-up included, in plain epochs": default.total / plain.step,
        "A run with `shortcut=False`, over a default run": no_shortcut.total / default.total,
        "A modal run, set-up included, in plain epochs": modal.total / plain.step,
        f"A modal run at {GROWTH} times the unknowns, over one before": large.total / modal.total,
        "The same for an epoch of stage 3": large.step / modal.step,
    }
    print("| Ratio | Measured |\n|---|--:|")
    for label, ratio in rows.items():
        print(f"| {label} | {ratio:.3g} |")
    print(f"\nA plain epoch takes {1e3 * plain.step:.0f} ms, and a default run {default.total:.1f} s.")


if __name__ == "__main__":
    main()
