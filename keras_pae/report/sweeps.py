"""The figure of a sweep: error against each parameter."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure, SubFigure

from keras_pae.report import style
from keras_pae.report.sets import NAMES, Sets

COLUMNS = 4
MAX_PARAMETERS = 12
NAME_ROOM = 28  # characters


def varying_parameters(sets: Sets) -> dict[str, np.ndarray]:
    """The values (T,) of each parameter that varies, by its name. Empty unless every set has parameters."""
    tables = [data.parameters for data in sets.data.values() if data.parameters is not None]
    if len(tables) < len(sets.data) or len({table.shape[1] for table in tables}) > 1:
        return {}
    columns = np.concatenate(tables).T
    names = sets.data["train"].parameter_names or [f"parameter {index}" for index in range(len(columns))]
    return {name: column for name, column in zip(names, columns, strict=True) if np.ptp(column)}


class Marks(NamedTuple):
    """The relative errors (T,) of one method on snapshots with these parameters (T, p), and their look."""

    parameters: np.ndarray
    errors: np.ndarray
    marker: str
    color: str
    label: str


def draw_parameter_errors(sets: Sets) -> Figure:
    """A panel for each parameter that varies, with a mark for each snapshot."""
    varying, judged = varying_parameters(sets), list(sets.evaluations)[-1]
    parts, marks = sets.parts(np.column_stack(list(varying.values()))), []
    for part, result in sets.evaluations.items():
        color = style.MODEL if part == judged else style.GREY
        marks.append(Marks(parts[part], result.per_snapshot["reconstruction_error"], "o", color, NAMES[part]))
    pod = sets.evaluations[judged].per_snapshot.get("pod_error")
    if pod is not None:
        marks.append(Marks(parts[judged], pod, "+", style.POD, f"POD, {NAMES[judged]}"))
    figure = Figure((style.WIDTH, panels_height(len(varying))), layout="constrained")
    draw_panels(figure, list(varying), marks)
    return figure


def panels_height(n_parameters: int) -> float:
    return 0.5 + 2.5 * math.ceil(min(n_parameters, MAX_PARAMETERS) / COLUMNS)


def draw_panels(figure: Figure | SubFigure, names: Sequence[str], marks: Sequence[Marks]) -> None:
    """The errors against each of the named parameters."""
    names = names[:MAX_PARAMETERS]
    rows = math.ceil(len(names) / COLUMNS)
    columns = math.ceil(len(names) / rows)
    axes = list(figure.subplots(rows, columns, squeeze=False, sharey=True).flat)
    for index, (ax, name) in enumerate(zip(axes, names, strict=False)):
        for parameters, errors, marker, color, label in marks:
            percent, size = np.maximum(100 * errors, style.ERROR_FLOOR), 3.5 if marker == "o" else 5
            ax.plot(parameters[:, index], percent, marker, color=color, markersize=size, label=label)
        ax.set_xlabel(style.short(name, NAME_ROOM), parse_math=False)
        if _is_logarithmic(np.concatenate([one.parameters[:, index] for one in marks])):
            ax.set_xscale("log")
    for ax in axes[len(names) :]:
        ax.set_visible(False)
    for ax in axes:
        style.tidy(ax)
        style.log_scale(ax)
    for ax in axes[::columns]:
        ax.set_ylabel("relative error, %")
    style.legend(axes[columns - 1])


def _is_logarithmic(values: np.ndarray) -> bool:
    """Whether the values span a decade, and their median is nearer the middle of a logarithmic axis."""
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    if not 0 < 10 * low <= high:
        return False
    return bool(
        abs(np.log(middle / low) / np.log(high / low) - 0.5) < abs((middle - low) / (high - low) - 0.5)
    )
