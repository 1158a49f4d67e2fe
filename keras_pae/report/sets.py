"""The training and the test set, one after the other on one axis."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.evaluation import Evaluation, evaluate
from keras_pae.report import style

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder

NAMES = {"train": "training", "test": "test"}
FEW = 40  # up to this many snapshots are each marked by a dot


def check_snapshots(name: str, data: Any, model: PolytopicAutoencoder) -> Snapshots:
    if not isinstance(data, Snapshots):
        raise InputError(f"{name} must be Snapshots, but is of type {type(data).__name__}")
    if data.domain.size != model.state_size:
        raise InputError(
            f"{name} has {data.domain.size} values a row, but the model takes {model.state_size}"
        )
    return data


def named_sets(model: PolytopicAutoencoder, train: Snapshots, test: Snapshots | None) -> dict[str, Snapshots]:
    """The sets under "train" and, unless it is absent or empty, "test"."""
    sets = {"train": check_snapshots("train", train, model)}
    if not len(train):
        raise InputError("train holds no snapshots")
    if test is not None and len(check_snapshots("test", test, model)):
        sets["test"] = test
    return sets


def evaluated(
    model: PolytopicAutoencoder, sets: Mapping[str, Snapshots], known: Mapping[str, Evaluation] | None
) -> dict[str, Evaluation]:
    """An evaluation of each set, computed where it is not known."""
    evaluations = {name: (known or {}).get(name) or evaluate(model, data) for name, data in sets.items()}
    for name, evaluation in evaluations.items():
        if evaluation.n_snapshots != len(sets[name]):
            raise InputError(
                f'evaluations["{name}"] is of {evaluation.n_snapshots} snapshots, '
                f"but {name} has {len(sets[name])}"
            )
    return evaluations


def encoded(model: PolytopicAutoencoder, sets: Mapping[str, Snapshots]) -> np.ndarray:
    return np.concatenate([model.encode(data) for data in sets.values()])


@dataclass(frozen=True)
class Timeline:
    """Where each snapshot goes: at its time if the times rise, else at its number."""

    positions: np.ndarray
    label: str
    n_train: int
    in_order: bool

    @classmethod
    def of(cls, sets: Mapping[str, Snapshots]) -> Timeline:
        times = [data.times for data in sets.values() if data.times is not None]
        n_train, count = len(sets["train"]), sum(map(len, sets.values()))
        if len(times) == len(sets) and (np.diff(np.concatenate(times)) > 0).all():
            return cls(np.concatenate(times), "time", n_train, True)
        return cls(np.arange(count), "snapshot", n_train, all((np.diff(t) > 0).all() for t in times))

    def plot(self, ax: Axes, values: np.ndarray, **look: Any) -> None:
        dotted = len(values) <= FEW or not self.in_order
        look |= {"marker": "." if dotted else "", "linestyle": "-" if self.in_order else ""}
        look.setdefault("linewidth", 1.1)
        ax.plot(self.positions, values, markersize=4, **look)

    def mark(self, axes: list[Axes]) -> None:
        """Label the axis under the last of the axes, and draw the split through all of them."""
        axes[-1].set_xlabel(self.label)
        if self.label == "snapshot":
            style.whole_ticks(axes[-1].xaxis)
        for ax in axes:
            ax.margins(x=0.01)
        if self.n_train == len(self.positions):
            return
        split = self.positions[self.n_train - 1 : self.n_train + 1].mean()
        for ax in axes:
            ax.axvline(split, color=style.INK, linestyle="--", linewidth=0.9)
        top = axes[0].get_xaxis_transform()
        for text, offset, side in (("training", -5, "right"), ("test", 5, "left")):
            axes[0].annotate(text, (split, 1), (offset, 3), top, "offset points", ha=side, fontsize=9)
