"""One training, from snapshots to a finished run folder."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from keras_pae._support.files import PathLike
from keras_pae.data import Snapshots
from keras_pae.evaluation import Evaluation
from keras_pae.runs.folder import claim, finish_run, is_finished
from keras_pae.runs.loading import load_model
from keras_pae.runs.split import Split

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder
    from keras_pae.training import Recipe


@dataclass(frozen=True)
class Settings:
    """What a user may choose of a training, under the names in `run.json`. None leaves the default."""

    latent_dim: int = 3
    n_clusters: int = 5
    encoder: str | None = None
    depth: int | None = None
    grid_shape: Sequence[int] | None = None
    seed: int = 0
    recipe: str = "fast"
    epochs: Sequence[int] | None = None
    blend: float | None = None
    recency: bool | None = None
    learning_rate: float | None = None

    def architecture(self) -> dict[str, Any]:
        """The arguments of `from_snapshots`."""
        names = ("latent_dim", "n_clusters", "encoder", "depth", "grid_shape")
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
) -> tuple["PolytopicAutoencoder", dict[str, Evaluation]]:
    """Train into `folder`, and return the model with its evaluations; with none if it was finished already.

    `title` heads the report, and `say` takes each line of progress.
    """
    from keras_pae.model import PolytopicAutoencoder
    from keras_pae.training import fit_stages

    train, test = split.apply(data)
    recipe, architecture = settings.make_recipe(), settings.architecture()
    recorded = asdict(settings) | architecture | split.settings(train)
    with claim(folder, data, recorded, target=target, resume=resume, overwrite=overwrite) as state:
        if is_finished(folder):
            return load_model(folder), {}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "float32 cannot hold")  # it is among the model's notes
            model = PolytopicAutoencoder.from_snapshots(train, target=target, **architecture)
        say(f"{len(train)} training and {len(test)} test snapshots, {model.encoder_kind} encoder")
        history = fit_stages(model, train, seed=settings.seed, recipe=recipe, checkpoint=state)
        for note in model.notes:
            say(f"note: {note}")
        return model, finish_run(folder, model, train, test, history, title)
