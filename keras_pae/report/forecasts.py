"""Figures of a forecast and of an observer: the inputs, and values through time with their error bands."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from keras_pae.data import Snapshots
from keras_pae.report import style
from keras_pae.report.surrogates import TRUTH, broken_line, draw_errors, fields_above
from keras_pae.surrogates import placement

if TYPE_CHECKING:
    from keras_pae.surrogates import Forecaster
    from keras_pae.surrogates.comparison import Comparison
    from keras_pae.surrogates.forecasting.comparison import Traces

ROW_HEIGHT = 1.5  # inches
MOST_INPUTS = 4  # that get a chart; each has its own, since their units differ


def plot_forecast(forecaster: Forecaster, test: Snapshots, comparison: Comparison, traces: Traces) -> Figure:
    """The last forecast state beside the truth, and then the inputs, the traces and the error over time."""
    count = _count_charts(test, traces) + 1
    figure, below = fields_above(forecaster, test, comparison, len(comparison.rows) - 1, count * ROW_HEIGHT)
    axes = list(below.subplots(count, sharex=True, squeeze=False).flat)
    draw_errors(axes[-1], *_draw_traces(axes, test, traces, "forecaster"), comparison)
    return figure


def plot_tracking(test: Snapshots, traces: Traces) -> Figure:
    """The inputs, and an observer's estimates at places that have no sensor."""
    count = _count_charts(test, traces)
    figure, axes = style.chart(count * ROW_HEIGHT + 0.5, count, sharex=True)
    _draw_traces(axes, test, traces, "observer")
    return figure


def _count_charts(test: Snapshots, traces: Traces) -> int:
    return len(traces.places) + (0 if test.inputs is None else min(test.inputs.shape[1], MOST_INPUTS))


def _draw_traces(
    axes: list[Axes], test: Snapshots, traces: Traces, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Fill the first charts. Returns each snapshot's abscissa, and the indices where new pieces begin."""
    assert test.times is not None
    rows, charts = np.concatenate(traces.pieces), iter(axes)
    breaks = np.cumsum([len(piece) for piece in traces.pieces[:-1]], dtype=int)
    x, label = test.times[rows], "time"
    if (np.diff(x) <= 0).any():
        x, label = np.arange(len(x)), "judged snapshot, one run after another"
    for ax in axes:
        style.tidy(ax)
    axes[-1].set_xlabel(label)

    if test.inputs is not None:
        for signal, title in zip(test.inputs[rows].T[:MOST_INPUTS], test.input_names or (), strict=False):
            broken_line(ax := next(charts), x, signal, breaks, style.INK, 1.0, None)
            style.heading(ax, f"input: {style.short(title, 60)}")
    truth = placement.read(test, traces.places)[rows]
    for number, title in enumerate(_titles(test, traces.places)):
        ax, values, band = next(charts), traces.values[:, number], 2 * traces.std[:, number]
        broken_line(ax, x, truth[:, number], breaks, TRUTH, 3.0, "truth", zorder=2)
        broken_line(ax, x, values, breaks, style.MODEL, 0.9, name, zorder=4)
        low, high = (np.insert(edge, breaks, np.nan) for edge in (values - band, values + band))
        look: dict[str, Any] = {"color": style.MODEL, "alpha": 0.25, "linewidth": 0, "zorder": 3}
        ax.fill_between(np.insert(x, breaks, x[breaks]), low, high, label="± 2 standard deviations", **look)
        style.heading(ax, title)
        if not number:
            style.legend(ax)
    return x, breaks


def _titles(test: Snapshots, places: np.ndarray) -> list[str]:
    domain, titles = test.domain, []
    for index, node, component in zip(places, *placement.locate(domain, places), strict=True):
        point = (
            f"index {index}" if domain.nodes is None else ", ".join(f"{x:.3g}" for x in domain.nodes[node])
        )
        titles.append(f"{style.short(domain.component_names[component], 40)} at ({point})")
    return titles
