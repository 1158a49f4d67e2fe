"""A controlled flow: its fields, its distance from the target, its outputs and its inputs, on one page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from keras_pae._support.files import PathLike
from keras_pae.data import Snapshots
from keras_pae.report import style
from keras_pae.report.canvas import Picture, canvas_of
from keras_pae.report.page import Plate, write_page
from keras_pae.report.panels import GAP, Panels, color_scale

GOAL = 100  # the fall in the distance that counts as stabilised
MOMENTS = (0, 0.1, 0.25, 0.5, 1)  # the fields shown, as shares of the controlled time


@dataclass(frozen=True)
class ClosedLoop:
    """A `run` with times and inputs, whose controller came on at `switch_on`.

    Attributes:
        distances: (T,), from the `target` (n,).
        outputs: (T, p), of the deviations: the x-velocities of the probes, then their y-velocities.
    """

    run: Snapshots
    target: np.ndarray
    switch_on: float
    distances: np.ndarray
    outputs: np.ndarray

    @property
    def times(self) -> np.ndarray:
        return np.asarray(self.run.times)

    @property
    def fall(self) -> float:
        """The distance at the switch over the last one."""
        return self.distances[self.row_at(0)] / self.distances[-1]

    @property
    def verdict(self) -> str:
        first, last = self.distances[[self.row_at(0), -1]]
        change = f"from {first:.3g} at t = {self.switch_on:g} to {last:.2g} at t = {self.times[-1]:g}"
        if self.fall >= GOAL:
            return f"Stabilised: the distance from the steady state fell {self.fall:,.0f}-fold, {change}."
        return f"Not stabilised: the distance from the steady state went {change}."

    def row_at(self, share: float) -> int:
        """The snapshot after this share of the controlled time."""
        time = self.switch_on + share * (self.times[-1] - self.switch_on)
        return int(np.abs(self.times - time).argmin())


def write_closed_loop(path: PathLike, loop: ClosedLoop, facts: Mapping[str, str]) -> None:
    """One HTML file that needs no network. `facts` are the rows of a table about the design."""
    write_page(
        path,
        "closed_loop.html",
        loop=loop,
        stabilised=loop.fall >= GOAL,
        facts=facts,
        fields=Plate.of(draw_fields(loop)),
        signals=Plate.of(draw_signals(loop)),
    )


def draw_fields(loop: ClosedLoop, moments: Sequence[float] = MOMENTS) -> Figure:
    """The speed, and beside it the speed of the deviation, at these shares of the controlled time."""
    picture = canvas_of(loop.run.domain)
    assert isinstance(picture, Picture)
    rows = [loop.row_at(share) for share in moments]
    titles = {
        "speed": [f"t = {loop.times[row]:g}" for row in rows],
        "speed of the deviation from the steady state": [
            f"distance {loop.distances[row]:.2g}" for row in rows
        ],
    }
    panels = Panels(len(rows), 2, picture.aspect, max_height=1.5)
    half = style.WIDTH / 2 - panels.left
    for column, (label, origin) in enumerate(zip(titles, (0, loop.target), strict=True)):
        vectors = loop.run.domain.fields(loop.run.values[rows] - origin)
        images = [picture.sample(speed) for speed in np.linalg.norm(vectors, axis=-1)]
        colors, extend = color_scale(images, error=bool(column))
        for place, (title, image) in enumerate(zip(titles[label], images, strict=True)):
            drawn = picture.draw(panels.panel(place, column, title), image, **colors)
        panels.colorbar(drawn, label, panels.left + column * half + 3 * GAP, half - 6 * GAP, extend)
    return panels.figure


def draw_signals(loop: ClosedLoop) -> Figure:
    """The distance, the outputs and the inputs over time."""
    figure, (distance, along, across, inputs) = style.chart(7, 4, sharex=True)
    draw_distance(distance, loop)
    for ax, name, outputs in zip((along, across), "xy", np.split(loop.outputs, 2, axis=1), strict=True):
        _draw_curves(ax, loop, outputs, ("lower probe", "middle probe", "upper probe"))
        style.heading(ax, f"outputs: mean {name}-velocity, less its steady value")
    draw_inputs(inputs, loop)
    inputs.set_xlabel("t")
    return figure


def draw_distance(ax: Axes, loop: ClosedLoop) -> None:
    ax.plot(loop.times, loop.distances, color=style.MODEL)
    style.log_scale(ax)
    style.heading(ax, "distance from the steady state, in the M-norm")
    _mark_switch(ax, loop)
    ax.text(loop.switch_on, 0.04, " controller on", transform=ax.get_xaxis_transform(), fontsize=9)


def draw_inputs(ax: Axes, loop: ClosedLoop) -> None:
    _draw_curves(ax, loop, np.asarray(loop.run.inputs), ("upper jet", "lower jet"))
    style.heading(ax, "inputs: mean speed of each jet")


def _draw_curves(ax: Axes, loop: ClosedLoop, columns: np.ndarray, labels: Sequence[str]) -> None:
    for values, label, color in zip(columns.T, labels, style.palette(len(labels)), strict=True):
        ax.plot(loop.times, values, label=label, color=color, linewidth=0.9)
    ax.legend(loc="upper right", ncols=len(labels), frameon=False, fontsize=9)
    _mark_switch(ax, loop)


def _mark_switch(ax: Axes, loop: ClosedLoop) -> None:
    ax.axvline(loop.switch_on, color=style.GREY, linewidth=1, linestyle="--")
    ax.set_xlim(loop.times[0], loop.times[-1])
