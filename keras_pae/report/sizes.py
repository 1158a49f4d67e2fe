"""The figure of `fit_to_error`: error against size, beside POD."""

import numpy as np
from matplotlib.figure import Figure

from keras_pae.evaluation.sizing import Sizing
from keras_pae.report import style

SHOWN_BELOW = 30  # POD's curve is cut off at this factor below the least of the other errors


def draw_sizes(sizing: Sizing) -> Figure:
    """The validation error of each size that was trained: against r on the left, and k·r on the right."""
    figure, (by_coordinates, by_vertices) = style.chart(3.6, 1, 2, sharey=True)
    errors = {size: max(100 * error, style.ERROR_FLOOR) for size, error in sizing.errors.items()}
    goal, pod = 100 * sizing.goal, np.maximum(100 * np.array(sizing.pod_errors), style.ERROR_FLOOR)
    modes = np.arange(len(pod))
    by_coordinates.plot(modes[1:], pod[1:], color=style.CENTERED_POD)
    by_vertices.plot(modes + 1, pod, color=style.CENTERED_POD, label="centred POD")

    dims = sorted({size.latent_dim for size in errors})
    colors = [color for number, color in enumerate(style.palette(len(dims) + 1)) if number != 1]  # not orange
    for ax, measure in ((by_coordinates, "latent_dim"), (by_vertices, "n_vertices")):
        for latent_dim, color in zip(dims, colors, strict=True):
            own = [(getattr(size, measure), errors[size]) for size in errors if size.latent_dim == latent_dim]
            ax.plot(*zip(*own, strict=True), "o", color=color, label=f"r = {latent_dim}")
        chosen = getattr(sizing.chosen, measure), errors[sizing.chosen]
        ax.plot(*chosen, "o", markersize=12, fillstyle="none", color=style.INK, label="chosen")
        ax.axhline(goal, color=style.INK, linestyle="--", linewidth=0.9, label="goal")
        style.whole_ticks(ax.xaxis)

    pod_needs = min(int(np.sum(pod > goal)), len(pod) - 1)
    by_coordinates.set(xlabel="coordinates r, or POD modes", xlim=(0, 1.15 * max(*dims, pod_needs) + 1))
    by_vertices.set(xlabel="vertices k·r, or POD modes + 1", xlim=(0, None))
    least = min(goal, *errors.values())
    by_coordinates.set_ylim(
        max(min(least, pod[-1]) / 1.5, least / SHOWN_BELOW), 1.5 * max(pod[0], *errors.values())
    )
    by_coordinates.set_ylabel("pooled validation error, %")
    style.log_scale(by_coordinates)
    style.log_scale(by_vertices)
    style.legend(by_vertices, spacing=0.6)
    return figure
