"""States and vertices, drawn on their domain."""

from __future__ import annotations

import math
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from scipy import sparse

from keras_pae.analysis.passes import squared_norms
from keras_pae.data import Domain, Snapshots
from keras_pae.errors import InputError
from keras_pae.evaluation.measure import norm_for
from keras_pae.report import style
from keras_pae.report.canvas import Canvas, Curve, Picture, canvas_of
from keras_pae.report.panels import GAP, Panels, color_scale
from keras_pae.report.quantities import Quantity
from keras_pae.report.sets import check_snapshots

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder

WIDE = 2.2  # from this aspect ratio on, pictures are stacked and their errors stand beside them
MAX_COLUMNS, MAX_WIDE_COLUMNS, CURVE_COLUMNS = 8, 5, 3
FULL_RESOLUTION_COLUMNS = 3  # narrower panels have fewer pixels than the picture


def plot_fields(
    model: PolytopicAutoencoder, snapshots: Snapshots, index: int = -1, *, component: int | str | None = None
) -> Figure:
    """One snapshot, its reconstructions by the model and by POD, and their errors, on shared scales.

    `component` is a name or a number. None is the magnitude of a vector field, or else the first component.
    """
    count = len(check_snapshots("snapshots", snapshots, model))
    if not isinstance(index, Integral) or not -count <= index < count:
        raise InputError(f"index must be the number of one of the {count} snapshots, but is {index!r}")
    quantity = Quantity.of(snapshots.domain, component)
    one = snapshots[index % count : index % count + 1]
    return draw_fields(model, one, model.encode(one)[0], quantity, canvas_of(snapshots.domain))


def plot_vertices(model: PolytopicAutoencoder, *, component: int | str | None = None) -> Figure:
    """The k·r vertices of the polytope as fields on one scale, cluster by cluster.

    They are numbered as the rows of `model.vertices`. `component` is as in `plot_fields`.
    """
    domain = model.domain or Domain(sparse.identity(model.state_size, format="csr"))
    return draw_vertices(model, Quantity.of(domain, component), canvas_of(domain))


def draw_fields(
    model: PolytopicAutoencoder, one: Snapshots, code: np.ndarray, quantity: Quantity, canvas: Canvas
) -> Figure:
    """`plot_fields` for a single snapshot whose latent coordinates are known."""
    state = np.asarray(one.values, float)[0]
    reconstructions = {"autoencoder": model.decode(code)}
    if model.baseline is not None:
        reconstructions["POD"] = model.baseline.pod.predict(state)

    mass, target = norm_for(model, one), model.target
    size = _norm(state if target is None else state - target, mass)
    fields = {"snapshot" if one.times is None else f"snapshot at t = {one.times[0]:.6g}": quantity(state)}
    errors = {}
    for name, values in reconstructions.items():
        sizes = f"r = {model.latent_dim}" + (f", k = {model.n_clusters}" if name != "POD" else "")
        share = f": {100 * _norm(values - state, mass) / size:.3g} %" if size else ""
        fields[f"{name}, {sizes}"] = quantity(values)
        errors[f"error of {name}{share}"] = quantity(values - state)
    if isinstance(canvas, Curve):
        return _compare_curves(canvas, quantity.name, fields, errors)
    return _compare_pictures(canvas, quantity.name, fields, errors)


def draw_vertices(model: PolytopicAutoencoder, quantity: Quantity, canvas: Canvas) -> Figure:
    vertices = model.vertices.reshape(model.n_clusters, model.latent_dim, -1)
    if isinstance(canvas, Curve):
        return _vertex_curves(canvas, quantity, vertices)
    return _vertex_pictures(canvas, quantity, vertices)


def _norm(state: np.ndarray, mass: sparse.csr_matrix) -> float:
    return float(np.sqrt(squared_norms(state[None], mass)[0]))


def _compare_curves(
    curve: Curve, name: str, fields: dict[str, np.ndarray], errors: dict[str, np.ndarray]
) -> Figure:
    figure, (above, below) = style.chart(4, 2, sharex=True, height_ratios=[3, 2])
    styles = [("#c3c7cd", 4.0, 2), (style.MODEL, 1.2, 4), (style.POD, 1.2, 3)]
    for ax, series, looks in ((above, fields, styles), (below, errors, styles[1:])):
        for (label, values), (color, width, layer) in zip(series.items(), looks, strict=False):
            curve.draw(ax, values, label=label, color=color, linewidth=width, zorder=layer)
        style.legend(ax)
    style.heading(above, name)
    style.heading(below, "reconstruction minus snapshot")
    below.set_xlabel(curve.label)
    return figure


def _compare_pictures(
    picture: Picture, name: str, fields: dict[str, np.ndarray], errors: dict[str, np.ndarray]
) -> Figure:
    wide = picture.aspect >= WIDE
    panels = Panels(*((len(fields), 2) if wide else (2, len(fields))), picture.aspect, max_height=2.7)
    groups = ((fields, _label(name, picture)), (errors, "pointwise error"))
    for group, (series, label) in enumerate(groups):
        images = [picture.sample(np.abs(values) if group else values) for values in series.values()]
        colors, extend = color_scale(images, error=bool(group))
        for place, (title, image) in enumerate(zip(series, images, strict=True), start=group):
            ax = panels.panel(*((place, group) if wide else (group, place)), title)
            drawn = picture.draw(ax, image, **colors)
        half = style.WIDTH / 2 - panels.left
        panels.colorbar(drawn, label, panels.left + group * half + 3 * GAP, half - 6 * GAP, extend)
    return panels.figure


def _vertex_curves(curve: Curve, quantity: Quantity, vertices: np.ndarray) -> Figure:
    n_clusters, latent_dim, _ = vertices.shape
    rows = math.ceil(n_clusters / CURVE_COLUMNS)
    columns = math.ceil(n_clusters / rows)
    figure, axes = style.chart(0.7 + 1.9 * rows, rows, columns, sharex=True, sharey=True)
    for cluster, (ax, own) in enumerate(zip(axes, vertices, strict=False)):
        for index, (vertex, color) in enumerate(zip(own, style.palette(latent_dim), strict=True)):
            curve.draw(ax, quantity(vertex), color=color, linewidth=1, label=style.indexed("ρ", index))
        style.heading(ax, f"cluster {cluster}")
        if cluster + columns >= n_clusters:
            ax.set_xlabel(curve.label)
            ax.tick_params(labelbottom=True)
    for ax in axes[n_clusters:]:
        ax.remove()
    figure.supylabel(quantity.name, fontsize=10, parse_math=False)
    if latent_dim <= style.MAX_LEGEND:
        figure.legend(handles=list(axes[0].lines), loc="outside right upper", frameon=False, fontsize=9)
    return figure


def _vertex_pictures(picture: Picture, quantity: Quantity, vertices: np.ndarray) -> Figure:
    n_clusters, latent_dim, _ = vertices.shape
    wide = picture.aspect >= WIDE
    upright = not wide and latent_dim < n_clusters <= MAX_COLUMNS  # a column for each cluster
    lines = math.ceil(latent_dim / (MAX_WIDE_COLUMNS if wide else MAX_COLUMNS))  # rows for each cluster
    columns = n_clusters if upright else math.ceil(latent_dim / lines)
    panels = Panels(latent_dim if upright else n_clusters * lines, columns, picture.aspect, max_height=1.8)
    images = [picture.sample(quantity(vertex)).astype(np.float32) for own in vertices for vertex in own]
    if columns > FULL_RESOLUTION_COLUMNS and picture.dots is None:
        images = [image[::2, ::2] for image in images]
    colors, extend = color_scale(images)
    for number, image in enumerate(images):
        cluster, index = divmod(number, latent_dim)
        place = (index, cluster) if upright else (cluster * lines + index // columns, index % columns)
        title = f"{number}: {style.indexed('α', cluster)} {style.indexed('ρ', index)}"
        drawn = picture.draw(panels.panel(*place, title, size=9), image, **colors)
    panels.colorbar(drawn, _label(quantity.name, picture), 0.3 * style.WIDTH, 0.4 * style.WIDTH, extend)
    return panels.figure


def _label(name: str, picture: Picture) -> str:
    return f"{name} ({picture.view})" if picture.view else name
