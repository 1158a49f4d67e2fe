"""The settings of a training run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from keras_pae._support.checks import whole, within
from keras_pae.errors import InputError

STAGES = ("cae", "clusters", "fine_tune")


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """How to train. `Recipe()` is the fast default, and `Recipe.plain()` is the paper's.

    A setting that is None is chosen from the data; docs/training.md has the rules.

    Attributes:
        fast: Train in the span of the snapshots, from a warm start, with the vertices solved by least
            squares and a cosine schedule. If False, Adam trains everything at full size from a cold start,
            and `ridge` and `max_spread` do not apply.
        epochs: Of the three stages.
        batch_size: Snapshots a step.
        learning_rate: Adam's, at its peak, in the first two stages.
        fine_tune_learning_rate: The same in the third.
        clustering_weight: The factor on the clustering loss.
        weight_decay: Decoupled decay of the networks' kernels.
        ridge: Pulls the vertices towards the training mean.
        max_spread: No vertex lies farther from the mean than this many times the farthest snapshot.
        blend: The share of each batch that is replaced by variance-preserving blends of two snapshots.
        mirror: Whether blends may draw on mirror images of the snapshots, if the flow proves symmetric.
        recency: Whether late snapshots are drawn more often than early ones.
        validation_fraction: The share of the training set that is held out, unless validation data is given.
    """

    fast: bool = True
    epochs: Sequence[int] | None = None
    batch_size: int | None = None
    learning_rate: float = 5e-3
    fine_tune_learning_rate: float = 8e-3
    clustering_weight: float = 1e-4
    weight_decay: float = 0.0
    ridge: float | None = None
    max_spread: float | None = None
    blend: float | None = None
    mirror: bool = True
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
        within("validation_fraction", self.validation_fraction, 0, 0.5)

    @classmethod
    def plain(cls, **changes: Any) -> "Recipe":
        """The paper's recipe: full size, a cold start, Adam at 1e-4 and batches of 64."""
        paper: dict[str, Any] = {"fast": False, "batch_size": 64, "blend": 0.0, "recency": False}
        paper |= {"learning_rate": 1e-4, "fine_tune_learning_rate": 1e-4, "validation_fraction": 0.0}
        return cls(**paper | changes)
