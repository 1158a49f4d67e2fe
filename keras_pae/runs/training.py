"""One training, from snapshots to a finished run folder."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from keras_pae._support.files import PathLike
from keras_pae.data import Snapshots
from keras_pae.evaluation import Evaluation
from keras_pae.evaluation.sizing import training_notes
from keras_pae.runs.folder import claim, finish_run, is_finished
from keras_pae.runs.loading import load_model
from keras_pae.runs.split import Split

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder
    from keras_pae.training import Recipe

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
    error: float | None = None
    max_vertices: int | None = None

    def architecture(self) -> dict[str, Any]:
        """The arguments of `from_snapshots`."""
        names = ["encoder", "depth", "grid_shape"]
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


def _in_stages(state: Path, train: Snapshots, *, seed: int, recipe: "Recipe", **architecture: Any) -> Trained:
    from keras_pae.model import PolytopicAutoencoder
    from keras_pae.training import fit_stages

    model = PolytopicAutoencoder.from_snapshots(train, **architecture)
    return model, fit_stages(model, train, seed=seed, recipe=recipe, checkpoint=state)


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
    trainer: Callable[..., Trained] = _in_stages,
) -> tuple["PolytopicAutoencoder", dict[str, Evaluation]]:
    """Train into `folder`, and return the model with its evaluations; with none if it was finished already.

    `title` heads the report, and `say` takes each line of progress. `trainer` builds and trains the model. It
    is replaced for a run with an error goal, since the search for a size is part of `tuning`.
    """
    train, test = split.apply(data)
    recipe, architecture = settings.make_recipe(), settings.architecture()
    recorded = asdict(settings) | architecture | split.settings(train)
    with claim(folder, data, recorded, target=target, resume=resume, overwrite=overwrite) as state:
        if is_finished(folder):
            return load_model(folder), {}
        say(f"{len(train)} training and {len(test)} test snapshots")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", AMONG_THE_NOTES)
            model, history = trainer(
                state, train, seed=settings.seed, recipe=recipe, target=target, **architecture
            )
        for note in training_notes(model):
            say(f"note: {note}")
        return model, finish_run(folder, model, train, test, history, title)
