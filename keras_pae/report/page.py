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
from keras_pae.data import Domain, Snapshots
from keras_pae.errors import InputError
from keras_pae.evaluation import Evaluation
from keras_pae.evaluation.measure import SelfEvaluating
from keras_pae.evaluation.result import table, wins
from keras_pae.evaluation.sizing import sizing_of, training_notes
from keras_pae.report import estimator
from keras_pae.report.canvas import Canvas, canvas_of
from keras_pae.report.curves import draw_activation, draw_errors, draw_latent, plot_history, stage_losses
from keras_pae.report.fields import draw_fields, draw_vertices
from keras_pae.report.quantities import Quantity, is_vector
from keras_pae.report.sets import NAMES, Sets
from keras_pae.report.simplex import draw_simplex
from keras_pae.report.sizes import draw_sizes
from keras_pae.report.sweeps import draw_parameter_errors, varying_parameters

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder
    from keras_pae.surrogates import Estimator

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
    model: PolytopicAutoencoder | Estimator,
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
        model: The trained model, or an estimator.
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
    if isinstance(model, SelfEvaluating):
        if history or evaluations:
            raise InputError("history and evaluations describe an autoencoder, but model is an estimator")
        values, figure = estimator.contents(model, train, test)
        write_page(path, "estimator.html", title=title, plate=Plate.of(figure), **values)
        return path
    sets = Sets(model, train, test, evaluations or {})
    results = sets.evaluations
    judged, sizing = list(results.values())[-1], sizing_of(model)
    write_page(
        path,
        "page.html",
        title=title,
        model=model,
        domain=train.domain,
        notes=dict.fromkeys(note for data in sets.data.values() for note in data.notes),
        judged=judged,
        sizing=sizing,
        goal=sizing and sizing.verdict_beside(results.get("test")),
        training_notes=training_notes(model),
        wins=wins(judged),
        columns=[NAMES[name] for name in results],
        table=table(results),
        plates=_plates(sets, stage_losses(history or {})),
    )
    return path


def write_page(path: PathLike, template: str, **values: Any) -> None:
    """Fill a template of this folder, with all text escaped, and write it whole or not at all."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "."), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = environment.get_template(template).render(version=__version__, **values)
    with atomic(path) as scratch:
        scratch.write_text(page, encoding="utf-8", errors="replace")


def _plates(sets: Sets, losses: Mapping[str, Any]) -> dict[str, list[Plate]]:
    """The figures by section of the page."""
    domain = sets.model.domain or sets.data["train"].domain
    domains = dict.fromkeys([domain, *(data.domain for data in sets.data.values())])
    canvases = {each: canvas_of(each) for each in domains}
    return {
        "fields": list(_field_plates(sets, canvases)),
        "errors": [Plate.of(draw_errors(sets))],
        "parameters": [Plate.of(draw_parameter_errors(sets))] if varying_parameters(sets) else [],
        "sizes": [Plate.of(draw_sizes(sizing))] if (sizing := sizing_of(sets.model)) else [],
        "latent": [Plate.of(draw_latent(sets)), Plate.of(draw_activation(sets))],
        "simplex": [Plate.of(draw_simplex(sets))],
        "vertices": [Plate.of(draw_vertices(sets.model, _quantities(domain)[0], canvases[domain]))],
        "losses": [Plate.of(plot_history(losses))] if losses else [],
    }


def _quantities(domain: Domain) -> list[Quantity]:
    if is_vector(domain):
        return [Quantity(domain, None)]
    return [Quantity(domain, component) for component in range(min(domain.n_components, MAX_COMPONENTS))]


def _field_plates(sets: Sets, canvases: Mapping[Domain, Canvas]) -> Iterator[Plate]:
    """The first of the chosen snapshots in each of its quantities, and the others in one."""
    codes = sets.parts(sets.latent)
    for place, ((name, index), kind) in enumerate(_chosen(sets.evaluations).items()):
        one = sets.data[name][index : index + 1]
        quantities = _quantities(one.domain)
        caption = f"The {NAMES[name]} snapshot with the {kind} error, number {index} of its set"
        if one.runs is not None:
            caption += f", from run {one.runs[0]}"
        for quantity in quantities if place == 0 else quantities[:1]:
            figure = draw_fields(sets.model, one, codes[name][index], quantity, canvases[one.domain])
            yield Plate.of(figure, f"{caption}: {quantity.name}" if len(quantities) > 1 else caption)


def _chosen(evaluations: Mapping[str, Evaluation]) -> dict[tuple[str, int], str]:
    """A typical snapshot and the worst of the last set, then a typical training one: by set and number."""
    judged = list(evaluations)[-1]
    chosen: dict[tuple[str, int], str] = {}
    for name, kind in ((judged, "median"), (judged, "largest"), ("train", "median")):
        errors = evaluations[name].per_snapshot["reconstruction_error"]
        ranked = np.argsort(errors)[: np.isfinite(errors).sum()]
        rank = (len(ranked) - 1) // 2 if kind == "median" else -1
        chosen.setdefault((name, int(ranked[rank])), kind)
    return chosen
