"""One training, from snapshots to a finished run folder."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from keras_pae._support.files import PathLike
from keras_pae._support.progress import quiet
from keras_pae.analysis.span import Span, span_of
from keras_pae.analysis.tiles import blas_pools
from keras_pae.data import Snapshots
from keras_pae.evaluation import Evaluation
from keras_pae.evaluation.sizing import training_notes
from keras_pae.runs.folder import claim, finish_run, is_finished
from keras_pae.runs.loading import load_model
from keras_pae.runs.split import Split

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder
    from keras_pae.training import Recipe

SMALL_SET = 10**8  # values, whose span takes no longer than the import of TensorFlow
AMONG_THE_NOTES = (
    "float32 cannot hold|training snapshot.* gross outlier"  # warnings that are printed as notes
)
Trained = tuple["PolytopicAutoencoder", dict[str, Any]]  # with the history of each stage


@dataclass(frozen=True)
class Settings:
    """What a user may choose of a training, under the names in `run.json`. None leaves the default.

    With an `error` to meet, `latent_dim` and `n_clusters` are None.
    """

    latent_dim: int | None = 3
    n_clusters: int | None = 5
    encoder: str | None = None
    depth: int | None = None
    grid_shape: Sequence[int] | None = None
    seed: int = 0
    recipe: str = "fast"
    epochs: Sequence[int] | None = None
    blend: float | None = None
    recency: bool | None = None
    learning_rate: float | None = None
    shortcut: bool = True
    error: float | None = None
    max_vertices: int | None = None

    def architecture(self) -> dict[str, Any]:
        """The arguments of `from_snapshots`."""
        names = ["encoder", "shortcut", "depth", "grid_shape"]
        if self.error is None:
            names += ["latent_dim", "n_clusters"]
        return {name: getattr(self, name) for name in names} | {
            "stem_stride": 1 if self.recipe == "plain" else 2
        }

    def make_recipe(self) -> "Recipe":
        from keras_pae.training import Recipe

        choices: dict[str, Any] = {
            "epochs": self.epochs,
            "blend": self.blend,
            "recency": self.recency,
            "learning_rate": self.learning_rate,
            "fine_tune_learning_rate": self.learning_rate,
        }
        changes = {name: value for name, value in choices.items() if value is not None}
        return Recipe.plain(**changes) if self.recipe == "plain" else Recipe(**changes)


def train_run(
    folder: PathLike,
    data: Snapshots,
    settings: Settings,
    split: Split,
    *,
    title: str,
    say: Callable[[str], None],
    target: np.ndarray | None = None,
    resume: bool = False,
    overwrite: bool = False,
    start_tensorflow: Callable[[], None] = lambda: None,
    trainer: Callable[[Path, Snapshots], Trained] | None = None,
) -> tuple["PolytopicAutoencoder", dict[str, Evaluation]]:
    """Train into `folder`, and return the model with its evaluations; with none if it was finished already.

    Args:
        title: The report's heading.
        say: Takes each line of progress.
        start_tensorflow: Is called before TensorFlow is needed.
        trainer: Gives a trained model, from the folder for the unfinished state and the training set. A run
            with an error goal needs one, since the search for a size is part of `tuning`.
    """
    train, test = split.apply(data)
    recorded = asdict(settings) | settings.architecture() | split.settings(train)
    with claim(folder, data, recorded, target=target, resume=resume, overwrite=overwrite) as state:
        if is_finished(folder):
            start_tensorflow()
            return load_model(folder), {}
        say(f"{len(train)} training and {len(test)} test snapshots")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", AMONG_THE_NOTES)
            if trainer is None:
                model, history = _in_stages(
                    state, train, _span_during(start_tensorflow, train), settings, target
                )
            else:
                model, history = trainer(state, train)
        for note in training_notes(model):
            say(f"note: {note}")
        return model, finish_run(folder, model, train, test, history, title)


def _span_during(start_tensorflow: Callable[[], None], train: Snapshots) -> Span:
    """TensorFlow takes seconds to import, on one core. The other cores compute a small span meanwhile.

    A large span waits its turn, since the import would hide its progress bar and Ctrl-C could not stop it.
    """
    if not isinstance(train.values, np.ndarray) or len(train) * train.domain.size > SMALL_SET:
        start_tensorflow()
        return span_of(train)
    blas_pools()  # looking for libraries while another thread loads some can deadlock
    with ThreadPoolExecutor(1) as thread:
        span = thread.submit(quiet()(span_of), train)
        start_tensorflow()
        return span.result()


def _in_stages(
    state: Path, train: Snapshots, span: Span, settings: Settings, target: np.ndarray | None
) -> Trained:
    from keras_pae.model import PolytopicAutoencoder
    from keras_pae.model.sizing import sized_model
    from keras_pae.training import fit_stages

    recipe = settings.make_recipe()
    model = sized_model(PolytopicAutoencoder, train.domain, span, target=target, **settings.architecture())
    return model, fit_stages(model, train, seed=settings.seed, recipe=recipe, checkpoint=state)
