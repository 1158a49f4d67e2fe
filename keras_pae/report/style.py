"""The look that all figures share. Nothing here touches pyplot or matplotlib's global settings."""

from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

WIDTH = 10.0  # inches
MODEL = "#0b62a4"
POD = "#d1600f"
CENTERED_POD = "#e3aa3c"
POLYTOPE = "#2f9e77"
NOVEL = "#a3195b"
INK = "#222222"
GREY = "#8a8f98"
PALE = "#e6e8eb"
FEW = 40  # up to this many points of a line are each marked by a dot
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
    ax.yaxis.set_major_locator(_log_ticks(high / low))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    ax.grid(axis="y", color=PALE)


def _log_ticks(ratio: float) -> ticker.Locator:
    """About five ticks for an axis whose ends have this ratio."""
    if ratio < 8:
        return ticker.MaxNLocator(5)
    return ticker.LogLocator(subs=(1, 2, 5) if ratio < 500 else (1,))


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def palette(count: int) -> np.ndarray:
    """(count, 3) distinct colours."""
    if count <= 10:
        return colormaps["tab10"](np.arange(count))[:, :3]
    return colormaps["turbo"](np.linspace(0.03, 0.97, count))[:, :3]


def short(text: str, most: int) -> str:
    """A user's text as one printable line of at most `most` characters."""
    line = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return line if len(line) <= most else f"{line[: most - 1]}…"


def indexed(symbol: str, index: int) -> str:
    return symbol + str(index).translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))
