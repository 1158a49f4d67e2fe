"""The report: which figures it holds, and the page around them."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from keras_pae import __version__
from keras_pae._support.files import PathLike, atomic, check_output
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.evaluation import Evaluation
from keras_pae.report.curves import plot_activation, plot_errors, plot_history, plot_latent, stage_losses
from keras_pae.report.fields import plot_fields, plot_vertices
from keras_pae.report.quantities import is_vector
from keras_pae.report.sets import NAMES, evaluated, named_sets
from keras_pae.report.simplex import plot_simplex

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder

DPI = 130
MAX_COMPONENTS = 4


@dataclass(frozen=True)
class Plate:
    """A figure as the page holds it."""

    png: str
    width: int
    height: int
    caption: str

    @classmethod
    def of(cls, figure: Figure, caption: str = "") -> Plate:
        figure.set_dpi(DPI)
        canvas, stream = FigureCanvasAgg(figure), io.BytesIO()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # the page itself shows such names
            canvas.draw()
        image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        image.save(stream, "png", compress_level=3)
        return cls(base64.b64encode(stream.getvalue()).decode(), *image.size, caption)


def write_report(
    path: PathLike,
    model: PolytopicAutoencoder,
    train: Snapshots,
    test: Snapshots | None = None,
    *,
    history: Mapping[str, Any] | None = None,
    evaluations: Mapping[str, Evaluation] | None = None,
    title: str = "Polytopic autoencoder",
    overwrite: bool = False,
) -> Path:
    """Write the metrics and all figures as one HTML file that needs no network, and return its path.

    Args:
        path: The file to write.
        model: The trained model.
        train: Its training set.
        test: Snapshots that it has not seen.
        history: The result of `fit_stages`, for the figure of the losses.
        evaluations: Results of `evaluate` under "train" and "test", if they are at hand.
        title: The page's heading.
        overwrite: Whether to replace an existing file.
    """
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder, but the report is one file, such as report.html")
    path = check_output(path, overwrite=overwrite)
    sets = named_sets(model, train, test)
    losses = stage_losses(history or {})
    evaluations = evaluated(model, sets, evaluations)
    columns = {NAMES[name]: evaluation.rows() for name, evaluation in evaluations.items()}
    shown = _components(train)
    plates = {
        "fields": list(_field_plates(model, sets, evaluations)),
        "errors": [Plate.of(plot_errors(model, train, test, evaluations=evaluations))],
        "latent": [Plate.of(plot(model, train, test)) for plot in (plot_latent, plot_activation)],
        "simplex": [Plate.of(plot_simplex(model, train, test))],
        "vertices": [Plate.of(plot_vertices(model, component=shown[0]))],
        "losses": [Plate.of(plot_history(losses))] if losses else [],
    }
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = environment.get_template("page.html").render(
        title=title,
        version=__version__,
        model=model,
        domain=train.domain,
        notes=dict.fromkeys(note for data in sets.values() for note in data.notes),
        judged=list(evaluations.values())[-1],
        columns=columns,
        labels=dict.fromkeys(sorted(columns.values(), key=len)[-1])
        | {label: None for rows in columns.values() for label in rows},
        plates=plates,
    )
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")
    return path


def _components(data: Snapshots) -> list[int | None]:
    return [None] if is_vector(data.domain) else [*range(min(data.n_components, MAX_COMPONENTS))]


def _field_plates(
    model: PolytopicAutoencoder, sets: Mapping[str, Snapshots], evaluations: Mapping[str, Evaluation]
) -> Iterator[Plate]:
    """A typical snapshot and the worst of the last set, then a typical one of the training set."""
    judged = list(sets)[-1]
    shown: set[tuple[str, int]] = set()
    for name, kind in ((judged, "median"), (judged, "largest"), ("train", "median")):
        errors = evaluations[name].per_snapshot["reconstruction_error"]
        ranked = np.argsort(errors)[: np.isfinite(errors).sum()]
        index = int(ranked[(len(ranked) - 1) // 2 if kind == "median" else -1])
        if (name, index) in shown:
            continue
        for component in _components(sets[name])[: 1 if shown else None]:
            caption = f"The {NAMES[name]} snapshot with the {kind} error, number {index} of its set"
            if component is not None and sets[name].n_components > 1:
                caption += f": {sets[name].domain.component_names[component]}"
            yield Plate.of(plot_fields(model, sets[name], index, component=component), caption)
        shown.add((name, index))
