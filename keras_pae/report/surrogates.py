"""Figures of estimates and of a forecast, each beside the truth and the linear method."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from keras_pae.analysis.measures import relative
from keras_pae.data import Domain, Snapshots
from keras_pae.report import style, sweeps
from keras_pae.report.canvas import Curve, Picture, canvas_of, facing
from keras_pae.report.panels import color_scale
from keras_pae.report.quantities import Quantity
from keras_pae.surrogates.placement import locate

if TYPE_CHECKING:
    from keras_pae.surrogates import Estimator, Surrogate
    from keras_pae.surrogates.comparison import Comparison

TRUTH = "#c3c7cd"
CHART_HEIGHT = 2.4  # inches
PICTURE_HEIGHT = 2.8  # inches, at most
CAPTIONS = 0.4  # inches above each picture
STACKED = 2.2  # from this aspect ratio on, pictures lie above each other
MAX_LABELLED = 12  # sensors
LABEL_OFFSET = 13  # points
ERROR_CEILING = 1e3  # percent; a linear forecast that blows up would flatten the other curves


def plot_estimates(estimator: Estimator, test: Snapshots, comparison: Comparison) -> Figure:
    """The worst estimate beside the truth, and the errors against the parameters or by snapshot."""
    errors = {name: relative(own, comparison.norms) for name, own in comparison.errors.items()}
    worst = int(np.nan_to_num(errors[comparison.names[0]]).argmax())
    if estimator.sensors is None:
        parameters = estimator.inputs_of(test)
        varying = np.flatnonzero(np.ptp(np.asarray(estimator.parameter_range), axis=0))
        names = [(estimator.parameter_names or test.parameter_names)[index] for index in varying]
        figure, below = fields_above(estimator, test, comparison, worst, sweeps.panels_height(len(names)))
        looks = zip(errors.items(), "o+x", (style.MODEL, style.POD, style.POLYTOPE), strict=True)
        marks = [
            sweeps.Marks(parameters[:, varying], own, marker, color, name.partition(",")[0])
            for (name, own), marker, color in looks
        ]
        sweeps.draw_panels(below, names, marks)
        return figure
    figure, below = fields_above(estimator, test, comparison, worst, CHART_HEIGHT, estimator.sensors)
    ax = below.subplots()
    style.tidy(ax)
    # Only successive snapshots of one run are joined by a line.
    steps = np.zeros(len(test) - 1) if test.times is None else np.diff(test.times)
    joined = (steps > 0) & (True if test.runs is None else test.runs[1:] == test.runs[:-1])
    draw_errors(ax, np.arange(len(test)), np.flatnonzero(~joined) + 1, comparison)
    ax.set_xlabel("judged snapshot")
    style.whole_ticks(ax.xaxis)
    return figure


def fields_above(
    surrogate: Surrogate,
    test: Snapshots,
    comparison: Comparison,
    place: int,
    room: float,
    sensors: np.ndarray | None = None,
) -> tuple[Figure, SubFigure]:
    """A figure with one judged state and both estimates of it, and an empty part of `room` inches below."""
    quantity, canvas = Quantity.of(test.domain, None), canvas_of(test.domain)
    one = test[comparison.rows[place : place + 1]]
    states = {"truth" if one.times is None else f"truth at t = {one.times[0]:.6g}": one.values[:]}
    estimates = (
        comparison.coefficients[place] @ surrogate.model.vertices,
        comparison.pod.decode(comparison.linear_latent[place]),
    )
    for name, estimate in zip(comparison.names, estimates, strict=True):
        error = relative(comparison.errors[name], comparison.norms)[place]
        states[name if np.isnan(error) else f"{name}: {100 * error:.3g} %"] = estimate
    fields = {title: quantity(np.asarray(state).ravel()) for title, state in states.items()}

    height = CHART_HEIGHT if isinstance(canvas, Curve) else _pictures_height(canvas)
    figure = Figure((style.WIDTH, height + room), layout="constrained")
    above, below = figure.subfigures(2, squeeze=False, height_ratios=[height, room]).flat
    if isinstance(canvas, Curve):
        ax = _draw_curves(above, canvas, quantity.name, fields)
    else:
        ax = _draw_pictures(above, canvas, quantity.name, fields)
    if sensors is not None:
        _mark_sensors(ax, canvas, test.domain, sensors, next(iter(fields.values())))
    return figure, below


def _pictures_height(picture: Picture) -> float:
    if picture.aspect >= STACKED:
        return 3 * (min(style.WIDTH / picture.aspect, PICTURE_HEIGHT) * 0.85 + CAPTIONS)
    return min(style.WIDTH / 3 / picture.aspect, PICTURE_HEIGHT) + CAPTIONS


def _draw_curves(part: SubFigure, curve: Curve, name: str, fields: dict[str, np.ndarray]) -> Axes:
    ax = part.subplots()
    style.tidy(ax)
    looks = [(TRUTH, 4.0, 2), (style.MODEL, 1.2, 4), (style.POD, 1.2, 3)]
    for (label, values), (color, width, layer) in zip(fields.items(), looks, strict=True):
        curve.draw(ax, values, label=label, color=color, linewidth=width, zorder=layer)
        if color == style.MODEL:
            ax.margins(y=0.15)
            ax.set_ylim(ax.get_ylim())  # the linear method may have blown up
    style.heading(ax, name)
    style.legend(ax)
    ax.set_xlabel(curve.label)
    return ax


def _draw_pictures(part: SubFigure, picture: Picture, name: str, fields: dict[str, np.ndarray]) -> Axes:
    axes = part.subplots(*((3, 1) if picture.aspect >= STACKED else (1, 3)))
    images = [picture.sample(values) for values in fields.values()]
    colors, _ = color_scale(images[:2])  # the linear method may have blown up
    for ax, title, image in zip(axes, fields, images, strict=True):
        drawn = picture.draw(ax, image, **colors)
        ax.set_box_aspect(1 / picture.aspect)
        ax.set_axis_off()
        style.heading(ax, title)
    bar = part.colorbar(drawn, ax=axes, shrink=0.7, aspect=25, pad=0.02, extend="both")
    bar.set_label(f"{name} ({picture.view})" if picture.view else name, fontsize=9, parse_math=False)
    bar.outline.set_visible(False)
    bar.ax.tick_params(labelsize=9, color=style.GREY)
    return axes[0]


def _mark_sensors(
    ax: Axes, canvas: Curve | Picture, domain: Domain, sensors: np.ndarray, field: np.ndarray
) -> None:
    """Number them in the order of the readings. In 3-D they are projected onto the picture's plane."""
    nodes, _ = locate(domain, sensors)
    if isinstance(canvas, Curve):
        points = np.column_stack([canvas.x[np.argsort(canvas.order)[nodes]], field[nodes]])
    else:
        assert domain.nodes is not None
        points = domain.nodes[nodes][:, facing(domain.nodes)[0] if domain.nodes.shape[1] == 3 else [0, 1]]
    x, y = points.T
    ax.scatter(x, y, s=50, color="white", edgecolors=style.INK, linewidths=1.4, zorder=5, clip_on=False)
    box = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.85}
    look: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 9, "bbox": box}
    for number, point in enumerate(points if len(points) <= MAX_LABELLED else ()):
        side = -1 if number % 2 else 1  # successive sensors are often neighbours
        ax.annotate(
            str(number), point, (0, side * LABEL_OFFSET), textcoords="offset points", zorder=6, **look
        )


def draw_errors(ax: Axes, places: np.ndarray, breaks: np.ndarray, comparison: Comparison) -> None:
    looks = [(style.MODEL, 1.4, 4), (style.POD, 1.1, 3), (style.POLYTOPE, 1.1, 2)]
    for (name, errors), (color, width, layer) in zip(comparison.errors.items(), looks, strict=True):
        percent = np.clip(100 * relative(errors, comparison.norms), style.ERROR_FLOOR, ERROR_CEILING)
        broken_line(ax, places, percent, breaks, color, width, name, zorder=layer)
    ax.set_ylabel("relative error, %")
    if comparison.norms.any():
        style.log_scale(ax)
    style.legend(ax)


def broken_line(
    ax: Axes,
    places: np.ndarray,
    values: np.ndarray,
    breaks: np.ndarray,
    color: str,
    width: float,
    label: str | None,
    **look: Any,
) -> None:
    """A curve that is interrupted before each index in `breaks`."""
    x, y = np.insert(places, breaks, places[breaks]), np.insert(values, breaks, np.nan)
    marker = "." if len(values) <= max(style.FEW, 2 * len(breaks)) else ""
    ax.plot(x, y, color=color, linewidth=width, label=label, marker=marker, **look)
