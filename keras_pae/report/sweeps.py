"""The figure of a sweep: error against each parameter."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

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


def draw_parameter_errors(sets: Sets) -> Figure:
    """A panel for each parameter that varies, with a mark for each snapshot."""
    parameters = list(varying_parameters(sets).items())[:MAX_PARAMETERS]
    rows = math.ceil(len(parameters) / COLUMNS)
    columns = math.ceil(len(parameters) / rows)
    figure, axes = style.chart(0.5 + 2.5 * rows, rows, columns, sharey=True)
    judged = list(sets.evaluations)[-1]
    for ax, (name, values) in zip(axes, parameters, strict=False):
        parts = sets.parts(values)
        for part, result in sets.evaluations.items():
            color = style.MODEL if part == judged else style.GREY
            _marks(ax, parts[part], result.per_snapshot["reconstruction_error"], "o", color, NAMES[part])
        pod = sets.evaluations[judged].per_snapshot.get("pod_error")
        if pod is not None:
            _marks(ax, parts[judged], pod, "+", style.POD, f"POD, {NAMES[judged]}")
        ax.set_xlabel(style.short(name, NAME_ROOM), parse_math=False)
        if _is_logarithmic(values):
            ax.set_xscale("log")
    for ax in axes[len(parameters) :]:
        ax.set_visible(False)
    for ax in axes:
        style.log_scale(ax)
    for ax in axes[::columns]:
        ax.set_ylabel("relative error, %")
    style.legend(axes[columns - 1])
    return figure


def _marks(ax: Axes, values: np.ndarray, errors: np.ndarray, marker: str, color: str, label: str) -> None:
    percent = np.maximum(100 * errors, style.ERROR_FLOOR)
    ax.plot(values, percent, marker, color=color, markersize=3.5 if marker == "o" else 5, label=label)


def _is_logarithmic(values: np.ndarray) -> bool:
    """Whether the values span a decade, and their median is nearer the middle of a logarithmic axis."""
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    if not 0 < 10 * low <= high:
        return False
    return bool(
        abs(np.log(middle / low) / np.log(high / low) - 0.5) < abs((middle - low) / (high - low) - 0.5)
    )
