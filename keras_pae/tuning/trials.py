"""The outcome of a search as a table and as a figure."""

from __future__ import annotations

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import keras_tuner as kt
from matplotlib.figure import Figure

from keras_pae._support.files import PathLike, atomic
from keras_pae.errors import DivergenceError
from keras_pae.report import style
from keras_pae.tuning.record import read_record

HEADINGS = {
    "latent_dim": "r",
    "n_clusters": "k",
    "learning_rate": "rate",
    "fine_tune_learning_rate": "fine rate",
    "clustering_weight": "clustering",
    "weight_decay": "decay",
}


@dataclass(frozen=True)
class Trial:
    """One ended trial. The errors are fractions, on the validation snapshots, and None if it failed.

    Attributes:
        id: keras-tuner's, which names the trial's folder.
        settings: The value of each hyperparameter.
        failure: Why it failed, if it did.
    """

    id: str
    settings: dict[str, Any]
    error: float | None = None
    polytope_error: float | None = None
    spread: float | None = None
    failure: str | None = None

    @property
    def n_vertices(self) -> int:
        return self.settings["latent_dim"] * self.settings["n_clusters"]


class Trials(tuple[Trial, ...]):
    """The ended trials of a search, in the order of their start. Printing it gives a table."""

    @classmethod
    def of(cls, tuner: kt.Tuner) -> Trials:
        """From any tuner that searched a `PolytopicHyperModel`."""
        ended = [trial for trial in tuner.oracle.trials.values() if trial.status in ("COMPLETED", "FAILED")]
        ended.sort(key=lambda trial: int(trial.trial_id))
        return cls(summarize(trial, Path(tuner.project_dir)) for trial in ended)

    @property
    def front(self) -> Trials:
        """The trade-off: by rising vertex count, each trial that beats all with as many vertices or fewer."""
        front: list[Trial] = []
        for trial in sorted(self._scored(), key=lambda trial: (trial.n_vertices, trial.error)):
            if not front or _percent(trial) < _percent(front[-1]):
                front.append(trial)
        return Trials(front)

    @property
    def best(self) -> Trial:
        """The trial with the least error."""
        if not self._scored():
            cause = f"; the last failed because {self[-1].failure}" if self else ""
            raise DivergenceError(f"none of the {len(self)} trials gave a model{cause}")
        return min(self._scored(), key=lambda trial: trial.error or 0)

    def __str__(self) -> str:
        varied = [name for name in self._names() if len({trial.settings.get(name) for trial in self}) > 1]
        names = list(dict.fromkeys(["latent_dim", "n_clusters", *varied]))
        table = [
            ["trial", "vertices", "error %", "polytope %", "spread", *(HEADINGS.get(n, n) for n in names)]
        ]
        for trial in self:
            scores = ["failed", "", ""]
            if trial.error is not None:
                polytope = 100 * (trial.polytope_error or 0)
                scores = [f"{_percent(trial):#.3g}", f"{polytope:#.3g}", f"{trial.spread:.2f}"]
            settings = [_short(trial.settings.get(name, "")) for name in names]
            table.append([trial.id, str(trial.n_vertices), *scores, *settings])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in table)

    def write_csv(self, path: PathLike) -> None:
        """Write one row a trial, at full precision."""
        columns, names = ("id", "n_vertices", "error", "polytope_error", "spread", "failure"), self._names()
        with atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as stream:
            rows = ([*(getattr(t, c) for c in columns), *map(t.settings.get, names)] for t in self)
            csv.writer(stream).writerows([[*columns, *names], *rows])

    def plot(self) -> Figure:
        """The validation error of each trial against its vertices, with the front as a line."""
        best, front, scored = self.best, self.front, self._scored()
        figure, (ax,) = style.chart(3.8)
        last = max(trial.n_vertices for trial in scored)
        steps = [*((trial.n_vertices, _percent(trial)) for trial in front), (last, _percent(best))]
        ax.step(*zip(*steps, strict=True), where="post", color=style.GREY, lw=1, label="best within a budget")
        dims = sorted({trial.settings["latent_dim"] for trial in scored})
        for latent_dim, color in zip(dims, style.palette(len(dims)), strict=True):
            points = [(t.n_vertices, _percent(t)) for t in scored if t.settings["latent_dim"] == latent_dim]
            ax.plot(*zip(*points, strict=True), "o", color=color, label=f"r = {latent_dim}")
        for trial, marker, label in ((scored[0], "s", "first"), (best, "o", "best")):
            ring: dict[str, Any] = {"markersize": 12, "fillstyle": "none", "color": style.INK}
            ax.plot(trial.n_vertices, _percent(trial), marker, label=f"{label}: trial {trial.id}", **ring)
        ax.set(xlabel="vertices k·r", ylabel="validation error, %")
        ax.margins(y=0.08)
        style.whole_ticks(ax.xaxis)
        style.log_scale(ax)
        style.legend(ax, spacing=0.8)
        return figure

    def _scored(self) -> list[Trial]:
        return [trial for trial in self if trial.error is not None]

    def _names(self) -> list[str]:
        names = dict.fromkeys(name for trial in self for name in trial.settings)
        order = ("latent_dim", "n_clusters", "depth", "width")
        return [name for name in order if name in names] + sorted(set(names) - set(order))


def summarize(trial: kt.engine.trial.Trial, project: Path) -> Trial:
    values = trial.hyperparameters.values
    settings = {name: values[name] for name in values if name == "tuner/epochs" or "tuner/" not in name}
    if trial.status != "COMPLETED":
        # A worker's message does not reach the chief, but its record does.
        message = trial.message or read_record(project / f"trial_{trial.trial_id}").get("failure")
        return Trial(trial.trial_id, settings, failure=(message or "unknown").strip().splitlines()[-1])
    scores = (trial.metrics.get_best_value(name) for name in ("val_error", "val_polytope_error", "spread"))
    error, polytope_error, spread = map(float, scores)
    return Trial(trial.trial_id, settings, error, polytope_error, spread)


def _percent(trial: Trial) -> float:
    return max(100 * (trial.error or 0), style.ERROR_FLOOR)


def _short(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)
