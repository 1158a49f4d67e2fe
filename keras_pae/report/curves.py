"""Figures of errors, coordinates and losses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.evaluation import Evaluation
from keras_pae.report import style
from keras_pae.report.sets import NAMES, Sets

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder

ERRORS: dict[str, dict[str, Any]] = {
    "pod_error": {"label": "POD", "color": style.POD},
    "centered_pod_error": {"label": "centred POD", "color": style.CENTERED_POD},
    "reconstruction_error": {"label": "autoencoder", "color": style.MODEL, "linewidth": 1.5, "zorder": 3},
    "polytope_error": {"label": "best in its polytope", "color": style.POLYTOPE},
}
STAGES = {"cae": "stage 1, CAE", "clusters": "stage 2, clusters", "fine_tune": "stage 3, fine-tuning"}
MAX_TICKS = 16


def plot_errors(
    model: PolytopicAutoencoder,
    train: Snapshots,
    test: Snapshots | None = None,
    *,
    evaluations: Mapping[str, Evaluation] | None = None,
) -> Figure:
    """The relative M-norm error of every snapshot beside POD's, with the split marked.

    `evaluations` holds results of `evaluate` under "train" and "test", if they are at hand.
    """
    return draw_errors(Sets(model, train, test, evaluations or {}))


def plot_latent(model: PolytopicAutoencoder, train: Snapshots, test: Snapshots | None = None) -> Figure:
    """The latent coordinates ρ of every snapshot and, if there are clusters, the memberships α."""
    return draw_latent(Sets(model, train, test))


def plot_activation(model: PolytopicAutoencoder, train: Snapshots, test: Snapshots | None = None) -> Figure:
    """The mean of each latent coordinate, and the share of the snapshots that each cluster leads."""
    return draw_activation(Sets(model, train, test))


def draw_errors(sets: Sets) -> Figure:
    results, timeline = list(sets.evaluations.values()), sets.timeline
    figure, (ax,) = style.chart(3.4)
    for name, look in ERRORS.items():
        if name in results[0].per_snapshot:
            percent = 100 * np.concatenate([result.per_snapshot[name] for result in results])
            timeline.plot(ax, np.maximum(percent, style.ERROR_FLOOR), **look)
    if any(result.novel_snapshots for result in results):
        novel = np.concatenate([result.novelty for result in results]) > 1
        timeline.underline(ax, novel, color=style.NOVEL, label="beyond the range")
    ax.set_ylabel("error relative to the target, %" if results[0].has_target else "relative error, %")
    style.log_scale(ax)
    style.legend(ax)
    timeline.mark([ax])
    return figure


def draw_latent(sets: Sets) -> Figure:
    series = [("coordinates", "ρ", sets.latent)]
    if sets.model.n_clusters > 1:
        series.append(("memberships", "α", sets.memberships))
    figure, axes = style.chart(0.6 + 2.1 * len(series), len(series), sharex=True)
    for ax, (name, symbol, values) in zip(axes, series, strict=True):
        for index, color in enumerate(style.palette(values.shape[1])):
            sets.timeline.plot(ax, values[:, index], color=color, label=style.indexed(symbol, index))
        ax.set_ylabel(f"{name} {symbol}")
        if values.shape[1] <= style.MAX_LEGEND:
            style.legend(ax)
    sets.timeline.mark(axes)
    return figure


def draw_activation(sets: Sets) -> Figure:
    latent_dim, n_clusters = sets.model.latent_dim, sets.model.n_clusters
    charts = [("activation rate, %", "ρ", sets.latent)]
    widths = [latent_dim + 1]
    if n_clusters > 1:
        is_leader = np.eye(n_clusters)[sets.memberships.argmax(axis=1)]
        charts.append(("snapshots in each cluster, %", "α", is_leader))
        widths.append(n_clusters + 1)
    figure, axes = style.chart(2.5, 1, len(charts), width_ratios=widths)
    for ax, (title, symbol, values) in zip(axes, charts, strict=True):
        _bars(ax, title, symbol, {name: part.mean(axis=0) for name, part in sets.parts(values).items()})
    style.legend(axes[-1])
    return figure


def plot_history(history: Mapping[str, Any]) -> Figure:
    """The reconstruction loss by epoch, for each stage in the result of `fit_stages` that had epochs.

    The "history" entry of a run's `metrics.json` will do as well.
    """
    stages = stage_losses(history)
    if not stages:
        raise InputError("history holds no epochs, so there is no loss to plot")
    figure, axes = style.chart(2.8, 1, len(stages), sharey=True)
    for ax, (stage, losses) in zip(axes, stages.items(), strict=True):
        for prefix, label, color in (("", "training", style.MODEL), ("val_", "validation", style.POD)):
            values = losses.get(f"{prefix}reconstruction_loss", losses.get(f"{prefix}loss"))
            if values:
                epochs = np.arange(len(values)) + 1
                marker = "." if len(values) <= style.FEW else ""
                shown = np.ma.masked_less_equal(values, 0)  # a logarithmic axis has no place for zero
                ax.plot(epochs, shown, marker=marker, color=color, label=label, lw=1.1)
        style.heading(ax, STAGES.get(stage, stage))
        style.whole_ticks(ax.xaxis)
        ax.set_xlabel("epoch")
    for ax in axes:
        style.log_scale(ax)
    axes[0].set_ylabel("reconstruction loss")
    style.legend(axes[-1])
    return figure


def stage_losses(history: Mapping[str, Any]) -> dict[str, Mapping[str, Sequence[float]]]:
    """The losses by name, of the stages that had epochs."""
    stages = history if isinstance(history, Mapping) else {"": None}
    losses: dict[str, Any] = {stage: getattr(record, "history", record) for stage, record in stages.items()}
    if not all(isinstance(values, Mapping) for values in losses.values()):
        raise InputError('history must map stages to their histories, as in {"cae": fit_cae(...)}')
    return {stage: values for stage, values in losses.items() if len(values.get("loss", ()))}


def _bars(ax: Axes, title: str, symbol: str, fractions: Mapping[str, np.ndarray]) -> None:
    places, width = np.arange(len(fractions["train"])), 0.8 / len(fractions)
    for slot, (name, values) in enumerate(fractions.items()):
        color = style.GREY if name == "train" else style.MODEL
        bars = ax.bar(places - 0.4 + slot * width, 100 * values, width, align="edge", color=color)
        bars.set_label(NAMES[name])
        if len(places) <= style.MAX_LEGEND:
            ax.bar_label(bars, fmt="%.0f", fontsize=8)
    places = places[:: 1 + len(places) // MAX_TICKS]
    ax.set_xticks(places, [style.indexed(symbol, index) for index in places.tolist()])
    ax.margins(y=0.12)
    style.heading(ax, title)
