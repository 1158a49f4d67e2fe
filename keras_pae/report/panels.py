"""A grid of pictures with the domain's aspect ratio, laid out in inches."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from keras_pae.report import style

GAP, TITLE, BAR = 0.12, 0.3, 0.11
FOOTER = 0.75
ERROR_COLORS = ListedColormap(colormaps["inferno"](np.linspace(0, 0.9, 256)))  # never as pale as a hole
CLIPPED = 0.002  # the share of outlying pixels that a colour scale may leave out at each end


class Panels:
    """Equal panels, and a footer for colour bars."""

    def __init__(
        self, rows: int, columns: int, aspect: float, max_height: float, footer: float = FOOTER
    ) -> None:
        self.height = min((style.WIDTH - GAP * (columns + 1)) / columns / aspect, max_height)
        self.width = self.height * aspect
        self.pitch = max(self.width + GAP, min(2.4, (style.WIDTH - GAP) / columns))  # room for the titles
        self.left = (style.WIDTH - columns * self.pitch + GAP) / 2
        self.size = np.array([style.WIDTH, rows * (self.height + TITLE) + footer + GAP])
        self.figure = Figure(tuple(self.size))
        self.figure.set_layout_engine("none")

    def panel(self, row: int, column: int, title: str, size: float = 10) -> Axes:
        ax = self._axes(*self.corner(row, column), self.width, self.height)
        ax.set_axis_off()
        style.heading(ax, title, size)
        return ax

    def corner(self, row: int, column: int) -> tuple[float, float]:
        """The lower left corner of a panel."""
        return self.left + column * self.pitch, self.size[1] - (row + 1) * (self.height + TITLE)

    def colorbar(self, image: Any, label: str, left: float, width: float, extend: Any) -> None:
        ax = self._axes(left, FOOTER - 0.2, width, BAR)
        bar = self.figure.colorbar(image, ax, orientation="horizontal", ticks=MaxNLocator(5), extend=extend)
        bar.set_label(label, fontsize=9, labelpad=2, parse_math=False)
        bar.outline.set_visible(False)
        ax.tick_params(labelsize=9, color=style.GREY)

    def _axes(self, *box: float) -> Axes:
        return self.figure.add_axes(tuple(box / np.tile(self.size, 2)))


def color_scale(images: Sequence[np.ndarray], *, error: bool = False) -> tuple[dict[str, Any], str]:
    """One scale for all images, and which ends of it cut values off. Signed values centre on zero."""
    values = np.concatenate([image.ravel()[:: 1 + image.size // 20_000] for image in images])
    values = values[np.isfinite(values)]
    least, most = min(map(np.nanmin, images)), max(map(np.nanmax, images))
    low, high = np.quantile(values, [CLIPPED, 1 - CLIPPED]) if len(values) else (least, most)
    slack = 0.15 * (high - low) or np.inf  # outliers are cut off only if they would flatten the rest
    low, high = (least if low - least < slack else low), (most if most - high < slack else high)
    cmap: Any = "viridis"
    if error:
        cmap, low, least = ERROR_COLORS, 0, 0
    elif min(-low, high) > 0.25 * max(-low, high):
        cmap, low, high = "coolwarm", -max(-low, high), max(-low, high)
    extend = (("neither", "max"), ("min", "both"))[int(least < low)][int(most > high)]
    return {"cmap": cmap, "vmin": low, "vmax": high if high > low else low + (abs(low) or 1)}, extend
