"""The settings of a training run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from keras_pae._support.checks import whole, within
from keras_pae.errors import InputError

STAGES = ("cae", "clusters", "fine_tune")
FAST_EPOCHS = (1, 1, 45)
PLAIN_EPOCHS = (300, 100, 200)
FULL_TURN = 180.0  # blends at angles up to this, either way, are as likely anywhere on their circle


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How to train. `Recipe()` is the fast default, and `Recipe.plain()` is the paper's.

    A setting that is None is chosen from the data; docs/training.md says how.

    Attributes:
        fast: Train in the span of the snapshots, through the encoder's shortcut, with the vertices solved by
            least squares. If False, Adam trains the paper's architecture at full size from a cold start, and
            `ridge` and `max_spread` do not apply.
        epochs: Of the three stages.
        batch_size: Snapshots a step.
        learning_rate: At its peak: of the first two stages, and of the encoder's body in the third.
        fine_tune_learning_rate: The same for all other steps of the third stage.
        clustering_weight: The factor on the clustering loss.
        weight_decay: Decoupled decay of the networks' kernels.
        ridge: Pulls the vertices towards the training mean.
        max_spread: No vertex lies farther from the mean than this many times the farthest snapshot.
        blend: The share of the examples that mixup replaces by `a cos θ + b sin θ`, for centred snapshots.
        blend_angle: The largest |θ| of that mixup, in degrees.
        mirror: Has no effect, and is accepted so that older programs run.
        recency: Whether the late snapshots of a run count more than its early ones. None is False.
        validation_fraction: The share of the training set that is held out, unless validation data is given.
    """

    fast: bool = True
    epochs: Sequence[int] | None = None
    batch_size: int | None = None
    learning_rate: float = 5e-3
    fine_tune_learning_rate: float = 2e-2
    clustering_weight: float = 1e-4
    weight_decay: float = 0.0
    ridge: float | None = None
    max_spread: float | None = None
    blend: float | None = None
    blend_angle: float | None = None
    mirror: bool | None = None
    recency: bool | None = None
    validation_fraction: float = 0.1

    def __post_init__(self) -> None:
        if self.epochs is not None:
            if not hasattr(self.epochs, "__len__") or len(self.epochs) != len(STAGES):
                raise InputError(f"epochs must be three numbers, one for each stage, but is {self.epochs!r}")
            object.__setattr__(self, "epochs", tuple(whole("epochs", count, 0) for count in self.epochs))
        if self.batch_size is not None:
            whole("batch_size", self.batch_size, 1)
        for name in ("learning_rate", "fine_tune_learning_rate"):
            within(name, getattr(self, name), 0, open_low=True)
        for name in ("clustering_weight", "weight_decay"):
            within(name, getattr(self, name), 0)
        for name in ("ridge", "max_spread"):
            if getattr(self, name) is not None:
                within(name, getattr(self, name), 0, open_low=True)
        if self.blend is not None:
            within("blend", self.blend, 0, 1)
        if self.blend_angle is not None:
            within("blend_angle", self.blend_angle, 0, FULL_TURN)
        within("validation_fraction", self.validation_fraction, 0, 0.5)

    @classmethod
    def plain(cls, **changes: Any) -> "Recipe":
        """The paper's recipe: full size, a cold start, Adam at 1e-4 and batches of 64."""
        paper: dict[str, Any] = {"fast": False, "batch_size": 64, "blend": 0.0, "recency": False}
        paper |= {"learning_rate": 1e-4, "fine_tune_learning_rate": 1e-4, "validation_fraction": 0.0}
        return cls(**paper | changes)


def stage_epochs(recipe: Recipe) -> Sequence[int]:
    return recipe.epochs or (FAST_EPOCHS if recipe.fast else PLAIN_EPOCHS)
