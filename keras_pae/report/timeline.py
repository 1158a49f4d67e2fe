"""The training and the test set on one axis, in their true order and run by run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from keras_pae.data import Snapshots
from keras_pae.data.splits import run_rows
from keras_pae.report import style

TIME = "time"
MAX_DIVIDED = 60  # more runs get no lines between them
MAX_NAMED = 12  # and more than these no names
NAME_ROOM = 100  # characters for the names of all the runs
TEST_SHADE: dict[str, Any] = {"facecolor": "#e4edf5", "linewidth": 0}


@dataclass(frozen=True)
class Timeline:
    """Where each snapshot goes: at its time if there is one run whose times rise, else at its number.

    Attributes:
        positions: (T,) for the rows of the training set, then those of the test set.
        is_test: (T,).
        runs: The rows of each run from left to right, by the run's label.
        in_order: Whether neighbours in a run follow each other in time, so that a line may join them.
    """

    positions: np.ndarray
    is_test: np.ndarray
    runs: dict[str, np.ndarray]
    label: str
    in_order: bool

    @classmethod
    def of(cls, sets: Sequence[Snapshots]) -> "Timeline":
        """`sets` is the training set, and perhaps the test set."""
        order = _true_order(sets)
        is_test = np.arange(len(order)) >= len(sets[0])
        runs = {"": order}
        if any(data.runs is not None for data in sets):
            labels = np.concatenate([_run_labels(data) for data in sets])[order]
            runs = {str(label): order[labels == label] for label in dict.fromkeys(labels)}
        in_order = not _are_samples(sets[0])
        known_times = [data.times for data in sets if data.times is not None]
        if len(known_times) == len(sets):
            times = np.concatenate(known_times)
            if len(runs) == 1 and _rises(times[order]):
                return cls(times, is_test, runs, TIME, in_order)
            parts = (rows[is_test[rows] == side] for rows in runs.values() for side in (False, True))
            in_order = in_order and all(_rises(times[part]) for part in parts)
        numbers = np.argsort(np.concatenate(list(runs.values())))
        return cls(numbers, is_test, runs, "snapshot" if len(runs) == 1 else "snapshot, run by run", in_order)

    @property
    def boundaries(self) -> list[float]:
        """The positions between one run and the next, unless they are too many to draw."""
        if len(self.runs) > MAX_DIVIDED:
            return []
        return [self.positions[rows[0]] - 0.5 for rows in self.runs.values()][1:]

    def plot(self, ax: Axes, values: np.ndarray, **look: Any) -> None:
        """One value a snapshot, as a line that breaks between runs."""
        lengths = [len(rows) for rows in self.runs.values()]
        breaks, order = np.cumsum(lengths)[:-1], self._order()
        x, y = (np.insert(along[order].astype(float), breaks, np.nan) for along in (self.positions, values))
        dotted = len(values) <= style.FEW or not self.in_order or min(lengths) == 1
        look |= {"marker": "." if dotted else "", "linestyle": "-" if self.in_order else ""}
        look.setdefault("linewidth", 1.1)
        ax.plot(x, y, markersize=4, **look)

    def underline(self, ax: Axes, chosen: np.ndarray, **look: Any) -> None:
        """A bar on the axis under the chosen snapshots."""
        ax.broken_barh(self._stretches(chosen), (0, 0.025), transform=ax.get_xaxis_transform(), **look)

    def mark(self, axes: list[Axes]) -> None:
        """Label the axis under the last of the axes, and draw the runs and the split through all of them."""
        axes[-1].set_xlabel(self.label)
        if self.label != TIME:
            style.whole_ticks(axes[-1].xaxis)
        for ax in axes:
            ax.margins(x=0.01)
            for boundary in self.boundaries:
                ax.axvline(boundary, color=style.GREY, linewidth=0.6)
        if 1 < len(self.runs) <= MAX_NAMED:
            for label, rows in self.runs.items():
                name = style.short(label, NAME_ROOM // len(self.runs))
                _note_above(axes[0], name, self.positions[rows].mean(), "center")
        stretches = self._stretches(self.is_test)
        if len(stretches) == 1 and len(self.runs) == 1 and self.is_test[self._order()[-1]]:
            _draw_split(axes, stretches[0][0])
        elif stretches:
            for ax in axes:
                ax.broken_barh(stretches, (0, 1), transform=ax.get_xaxis_transform(), zorder=0, **TEST_SHADE)
            axes[-1].set_xlabel(f"{self.label} (the test set is shaded)")

    def _order(self) -> np.ndarray:
        return np.concatenate(list(self.runs.values()))

    def _stretches(self, chosen: np.ndarray) -> list[tuple[float, float]]:
        """The left end and the width of each stretch of chosen snapshots, to halfway to its neighbours."""
        order = self._order()
        x = self.positions[order]
        edges = np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]])
        changes = np.flatnonzero(np.diff(chosen[order], prepend=False, append=False))
        return [(left, right - left) for left, right in edges[changes].reshape(-1, 2)]


def _true_order(sets: Sequence[Snapshots]) -> np.ndarray:
    """The rows of all the sets as they were before a split; one set after the other if they had none."""
    sources = np.concatenate([data.source_rows for data in sets])
    order = np.argsort(sources)
    same_source = all(data.domain is sets[0].domain and _rises(data.source_rows) for data in sets)
    return order if same_source and _rises(sources[order]) else np.arange(len(sources))


def _are_samples(data: Snapshots) -> bool:
    """Whether the parameters jump back and forth within a run, as in a sweep, whatever its times may say."""
    if data.parameters is None:
        return False
    steps = (np.diff(data.parameters[rows], axis=0) for rows in run_rows(data))
    return any(((step > 0).any(axis=0) & (step < 0).any(axis=0)).any() for step in steps)


def _run_labels(data: Snapshots) -> np.ndarray:
    """Beside a set with runs, one without is a run with no name."""
    return np.full(len(data), "") if data.runs is None else data.runs


def _rises(times: np.ndarray) -> bool:
    return bool((np.diff(times) > 0).all())


def _draw_split(axes: list[Axes], position: float) -> None:
    for ax in axes:
        ax.axvline(position, color=style.INK, linestyle="--", linewidth=0.9)
    _note_above(axes[0], "training", position, "right", shift=-5)
    _note_above(axes[0], "test", position, "left", shift=5)


def _note_above(ax: Axes, text: str, position: float, side: str, shift: float = 0) -> None:
    top = ax.get_xaxis_transform()
    ax.annotate(text, (position, 1), (shift, 3), top, "offset points", ha=side, fontsize=9, parse_math=False)
