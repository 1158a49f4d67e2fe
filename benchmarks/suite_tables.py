"""The suite's results as Markdown."""

from dataclasses import dataclass
from statistics import geometric_mean

import numpy as np
from problems import Problem

RIVALS = {"pod": "POD", "centred_pod": "Centred POD", "quadratic": "Quadratic", "kernel": "Kernel"}
RESOLUTION = 1e-6  # smaller errors are round-off, and one of them would decide a geometric mean


@dataclass(frozen=True)
class Row:
    """One problem at one r: the figures of each encoder's model, and the test errors of the rivals."""

    name: str
    problem: Problem
    models: dict[str, dict[str, float]]
    rivals: dict[str, float]

    @property
    def label(self) -> str:
        label = f"`{self.name}`" if self.problem.file else f"{self.problem.kind} (`{self.name}`)"
        return label.replace("|", r"\|") + ("" if self.problem.development else " †")

    @property
    def strongest(self) -> str:
        """The best rival on the test set. Choosing it there favours the rivals."""
        return min(RIVALS, key=self.rivals.__getitem__)


def full_table(rows: list[Row], limit_modes: int) -> str:
    encoders = list(rows[0].models)
    header = [f"{encoder.capitalize()}: {part}" for encoder in encoders for part in ("training", "test")]
    header += [*RIVALS.values(), "Strongest rival", f"Limit: {limit_modes} modes"]
    errors = [
        [
            *(row.models[encoder][part] for encoder in encoders for part in ("train", "test")),
            *(row.rivals[rival] for rival in (*RIVALS, row.strongest, "limit")),
        ]
        for row in rows
    ]
    spreads = [" / ".join(f"{model['spread']:.2f}" for model in row.models.values()) for row in rows]
    return _table(rows, [*header, "Spread"], errors, spreads)


def short_table(rows: list[Row]) -> str:
    """The first encoder beside POD and the strongest rival."""
    errors = []
    for row in rows:
        model = next(iter(row.models.values()))
        errors.append([model["train"], model["test"], row.rivals["pod"], row.rivals[row.strongest]])
    names = [RIVALS[row.strongest] for row in rows]
    return _table(rows, ["Training", "Test", "POD", "Strongest rival", "Which"], errors, names)


def _table(rows: list[Row], header: list[str], errors: list[list[float]], last_column: list[str]) -> str:
    """A line for each problem, then the geometric means, then what the figures are."""
    lines = [["Problem", *header], ["---", *["--:"] * len(header)]]
    for row, figures, last in zip(rows, errors, last_column, strict=True):
        lines.append([row.label, *map(_percent, figures), last])
    development = np.array([row.problem.development for row in rows])
    groups = {"all": np.ones(len(rows), bool)}
    if development.any() and not development.all():
        groups = {"development": development, "only reported †": ~development} | groups
    for group, members in groups.items():
        columns = np.maximum(errors, RESOLUTION)[members].T
        lines.append([f"**Geometric mean, {group}**", *(_percent(geometric_mean(c)) for c in columns), ""])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + f"\n\n{_caption(rows)}"


def _caption(rows: list[Row]) -> str:
    caption = "Mean relative errors in percent; the rivals' are on the test set."
    pooled = ", ".join(f"`{row.name}`" for row in rows if row.problem.pooled)
    if pooled:
        caption += f" For {pooled} they are pooled errors."
    if not all(row.problem.development for row in rows):
        caption += " † Not used to choose the defaults."
    return caption


def _percent(error: float) -> str:
    if error < RESOLUTION:
        return f"< {_percent(RESOLUTION)}"
    digits = 3 if error >= 0.01 else 2
    decimals = digits - 1 - int(np.floor(np.log10(float(f"{100 * error:.{digits}g}"))))
    return f"{100 * error:.{max(decimals, 0)}f}"
