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
TITLE_WIDTH = 2.4  # a narrower panel keeps this much room for its title
FOOTER = 0.75
ERROR_COLORS = ListedColormap(colormaps["inferno"](np.linspace(0, 0.9, 256)))  # never as pale as a hole
CLIPPED = 0.002  # the share of outlying pixels that a colour scale may leave out at each end
OUTLYING = 0.15  # they are left out only if they would stretch the scale by this share
SIGNED_FROM = 0.25  # a field is signed if its lesser side reaches this share of the greater
SAMPLED_PIXELS = 20_000  # of an image, for its quantiles
ARROWS = {(False, False): "neither", (True, False): "min", (False, True): "max", (True, True): "both"}


class Panels:
    """Equal panels, and a footer for colour bars."""

    def __init__(
        self, rows: int, columns: int, aspect: float, max_height: float, footer: float = FOOTER
    ) -> None:
        self.height = min((style.WIDTH - GAP * (columns + 1)) / columns / aspect, max_height)
        self.width = self.height * aspect
        self.pitch = max(self.width + GAP, min(TITLE_WIDTH, (style.WIDTH - GAP) / columns))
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
    values = np.concatenate([image.ravel()[:: 1 + image.size // SAMPLED_PIXELS] for image in images])
    values = values[np.isfinite(values)]
    least, most = min(map(np.nanmin, images)), max(map(np.nanmax, images))
    low, high = np.quantile(values, [CLIPPED, 1 - CLIPPED]) if len(values) else (least, most)
    slack = OUTLYING * (high - low) or np.inf
    if low - least < slack:
        low = least
    if most - high < slack:
        high = most
    cmap: Any = "viridis"
    reach = max(-low, high)
    if error:
        cmap, low, least = ERROR_COLORS, 0, 0
    elif min(-low, high) > SIGNED_FROM * reach:
        cmap, low, high = "coolwarm", -reach, reach
    extend = ARROWS[bool(least < low), bool(most > high)]
    if high <= low:  # a constant field
        high = low + (abs(low) or 1)
    return {"cmap": cmap, "vmin": low, "vmax": high}, extend
