"""The look that all figures share. Nothing here touches pyplot or matplotlib's global settings."""

from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

WIDTH = 10.0  # inches
MODEL, POD, CENTERED_POD, POLYTOPE, INK, GREY = (
    "#0b62a4",
    "#d1600f",
    "#e3aa3c",
    "#2f9e77",
    "#222222",
    "#8a8f98",
)
MAX_LEGEND = 12
ERROR_FLOOR = 1e-6  # percent; below it lies the rounding of float32


def chart(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure of the page's width, and its axes row by row."""
    figure = Figure((WIDTH, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for ax in axes:
        tidy(ax)
    return figure, axes


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize=9)
    ax.set_axisbelow(True)


def heading(ax: Axes, text: str, size: float = 10) -> None:
    """A title at a fixed height, which spares matplotlib measuring the axes to place it."""
    ax.set_title(text, loc="left", fontsize=size, y=1, pad=4, parse_math=False)


def legend(ax: Axes, spacing: float = 0.25) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=9, labelspacing=spacing)


def log_scale(ax: Axes) -> None:
    """A logarithmic y axis with plain numbers. Call it after plotting positive values."""
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    ratio = high / low
    ax.yaxis.set_major_locator(
        ticker.MaxNLocator(5) if ratio < 8 else ticker.LogLocator(subs=(1, 2, 5) if ratio < 500 else (1,))
    )
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.grid(axis="y", color="#e6e8eb")


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def palette(count: int) -> np.ndarray:
    """(count, 3) distinct colours."""
    if count <= 10:
        return colormaps["tab10"](np.arange(count))[:, :3]
    return colormaps["turbo"](np.linspace(0.03, 0.97, count))[:, :3]


def indexed(symbol: str, index: int) -> str:
    return symbol + str(index).translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))
