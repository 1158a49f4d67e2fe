"""The codes in their simplex, coloured by cluster."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from scipy.spatial.distance import cdist

from keras_pae.data import Snapshots
from keras_pae.report import style
from keras_pae.report.sets import NAMES, Sets
from keras_pae.report.timeline import TIME, Timeline

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder

Colouring = Callable[[np.ndarray], np.ndarray]  # codes (T, r) to colours (T, 3)
TRIANGLE = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])
PIXELS = 160
TINT = 0.25  # of a colour's full strength, for backgrounds and for the most mixed memberships
INK_AREA, MARKER_AREAS = 3000, (12, 30)  # in square points: for all the marks, and the limits for one
K_MEANS = "k-means"
MARKERS = {"train": "o", "test": "^"}


def plot_simplex(model: PolytopicAutoencoder, train: Snapshots, test: Snapshots | None = None) -> Figure:
    """The codes, coloured by their smooth memberships beside their k-means clusters.

    For r = 2 the simplex is the horizontal axis and time runs upwards. For r = 3 it is a triangle.
    For a larger r the codes are projected on their two principal directions.
    """
    return draw_simplex(Sets(model, train, test))


def draw_simplex(sets: Sets) -> Figure:
    model, latent = sets.model, sets.latent
    colors, centroids = style.palette(model.n_clusters), model.centroids.numpy()
    clustered = model.n_clusters > 1 and centroids.any()
    # Each panel's title, its colouring of any codes, and the colours of the snapshots' own.
    title = "smooth clustering" if model.n_clusters > 1 else "codes"
    panels = [(title, partial(_by_membership, model, colors), _leading(sets.memberships, colors))]
    if clustered:
        nearest = partial(_by_centroid, centroids, colors)
        panels.append((K_MEANS, nearest, nearest(latent)))

    size = np.clip(INK_AREA / len(latent), *MARKER_AREAS)
    figure, axes = style.chart(4.1, 1, len(panels))
    for ax, (title, colouring, own_colors) in zip(axes, panels, strict=True):
        if model.latent_dim == 2:
            points = _segment(ax, latent, colouring, sets.timeline)
        else:
            origin, plane = (
                _triangle(ax, colouring) if model.latent_dim == 3 else _principal_plane(ax, latent)
            )
            points = (latent - origin) @ plane
            if title == K_MEANS:
                x, y = ((centroids - origin) @ plane).T
                ax.scatter(x, y, s=70, c=colors, marker="X", edgecolors=style.INK, zorder=3)
        colors_by_set = sets.parts(own_colors)
        for name, part in sets.parts(points).items():
            edge = "none" if name == "train" else style.INK
            x, y = part.T
            ax.scatter(x, y, s=size, c=colors_by_set[name], marker=MARKERS[name], edgecolors=edge, lw=0.3)
        style.heading(ax, title)

    handles = [_key(NAMES[name], MARKERS[name], style.GREY) for name in sets.data]
    if clustered and model.latent_dim > 2:
        handles.append(_key("centroid", "X", style.GREY))
    if 1 < model.n_clusters <= style.MAX_LEGEND:
        handles += [_key(f"cluster {index}", "s", color) for index, color in enumerate(colors)]
    figure.legend(handles=handles, loc="outside right upper", frameon=False, fontsize=9)
    return figure


def _segment(ax: Axes, latent: np.ndarray, colouring: Colouring, timeline: Timeline) -> np.ndarray:
    along = (np.arange(4 * PIXELS) + 0.5) / (4 * PIXELS)
    first, last = timeline.positions.min(), timeline.positions.max()
    margin = 0.02 * (last - first) or 0.5
    background = _tint(colouring(np.column_stack([1 - along, along])))
    ax.imshow(background[None], extent=(0, 1, first - margin, last + margin), aspect="auto")
    ax.set(xlabel="ρ₁ = 1 − ρ₀", ylabel=timeline.label, xlim=(-0.01, 1.01))
    for boundary in timeline.boundaries:
        ax.axhline(boundary, color=style.GREY, linewidth=0.6)
    if timeline.label != TIME:
        style.whole_ticks(ax.yaxis)
    return np.column_stack([latent[:, 1], timeline.positions])


def _triangle(ax: Axes, colouring: Colouring) -> tuple[np.ndarray, np.ndarray]:
    """Draw the simplex, and return the origin (3,) and the matrix (3, 2) that place codes in it."""
    top = TRIANGLE[2, 1]
    across, up = np.meshgrid(*[(np.arange(PIXELS) + 0.5) / PIXELS] * 2)
    codes = np.stack([1 - across - up / 2, across - up / 2, up], axis=-1)
    near = codes.min(axis=-1) > -3 / PIXELS
    background = np.ones((PIXELS, PIXELS, 3))
    background[near] = _tint(colouring(codes[near]))
    outline = ax.add_patch(Polygon(TRIANGLE, fill=False, edgecolor=style.GREY))
    image = ax.imshow(background, extent=(0, 1, 0, top), origin="lower", interpolation="bilinear")
    image.set_clip_path(outline)
    for index, corner in enumerate(TRIANGLE):
        x, y = corner + [0, 0.04 if corner[1] else -0.04]
        ax.text(x, y, f"{style.indexed('ρ', index)} = 1", ha="center", va="center", fontsize=9)
    ax.set(xlim=(-0.07, 1.07), ylim=(-0.07, top + 0.07))
    ax.set_axis_off()
    return np.zeros(3), TRIANGLE


def _principal_plane(ax: Axes, latent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean = latent.mean(axis=0)
    ascending = np.linalg.eigh((latent - mean).T @ (latent - mean))[1]
    directions = ascending[:, [-1, -2]]
    ax.set(xlabel="first principal direction of ρ", ylabel="second principal direction")
    return mean, directions


def _by_membership(model: PolytopicAutoencoder, colors: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return _leading(model.cluster(codes), colors)


def _by_centroid(centroids: np.ndarray, colors: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return colors[cdist(codes, centroids).argmin(axis=1)]


def _leading(memberships: np.ndarray, colors: np.ndarray) -> np.ndarray:
    """The colour of the largest membership, paler for a smaller one. Mixing all of them would give mud."""
    strength = TINT + (1 - TINT) * memberships.max(axis=1, keepdims=True).clip(0, 1)
    return 1 - strength * (1 - colors[memberships.argmax(axis=1)])


def _tint(colors: np.ndarray) -> np.ndarray:
    return 1 - TINT * (1 - colors)


def _key(label: str, marker: str, color: Any) -> Line2D:
    return Line2D([], [], linestyle="", marker=marker, color=color, label=label)
