"""The outcome of a search for the smallest model that meets an error goal."""

from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from keras_pae.evaluation.result import Evaluation
from keras_pae.evaluation.verdict import percent

MAX_VERTICES = 64  # the default budget
LIMITS = {
    "noise": "Noise limits it: about {figure} of the variation is different in every snapshot, and no model "
    "of a few coordinates holds that. Ask for a larger error, or filter the data.",
    "snapshots": "Too few snapshots limit it: the validation snapshots are unlike the others, on which its "
    "error is {figure}. Add snapshots, or ask for a larger error.",
    "budget": "The budget limits it: {max_vertices} vertices allow {figure} at best. "
    "Raise --max-vertices (max_vertices=), or ask for a larger error.",
}


class Size(NamedTuple):
    """A model's r and k."""

    latent_dim: int
    n_clusters: int

    @property
    def n_vertices(self) -> int:
        return self.latent_dim * self.n_clusters


@dataclass(frozen=True)
class Sizing:
    """What `fit_to_error` found. Errors are pooled ones on the validation snapshots, as fractions.

    Attributes:
        errors: The error of each size that was trained, in that order.
        pod_errors: That of centred POD with 0, 1, 2, ... modes.
        limit: None if the goal is met, and otherwise a key of `LIMITS`.
        limit_figure: The error that its sentence quotes.
    """

    goal: float
    max_vertices: int
    n_validation: int
    errors: dict[Size, float]
    pod_errors: list[float]
    chosen: Size
    limit: str | None = None
    limit_figure: float = 0.0

    @property
    def is_met(self) -> bool:
        return self.limit is None

    @property
    def verdict(self) -> str:
        found = (
            f"r = {self.chosen.latent_dim} and k = {self.chosen.n_clusters} give a pooled error of "
            f"{percent(self.errors[self.chosen])} on {self.n_validation} validation snapshots."
        )
        if self.limit is None:
            return f"The goal of {percent(self.goal)} is met: {found}"
        cause = LIMITS[self.limit].format(figure=percent(self.limit_figure), max_vertices=self.max_vertices)
        return f"The goal of {percent(self.goal)} is out of reach: at best, {found} {cause}"

    def verdict_beside(self, test: Evaluation | None) -> str:
        """The verdict, and how the test set bears it out."""
        if test is None or test.pooled_error is None:
            return self.verdict
        but = ", which misses the goal" if self.is_met and test.pooled_error > self.goal else ""
        return f"{self.verdict} The pooled test error is {percent(test.pooled_error)}{but}."

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON."""
        return asdict(self) | {
            "errors": [size._asdict() | {"error": error} for size, error in self.errors.items()],
            "chosen": self.chosen._asdict(),
            "is_met": self.is_met,
            "verdict": self.verdict,
        }


def sizing_of(model: Any) -> Sizing | None:
    """What `fit_to_error` left on the model, if it came from there."""
    return getattr(model, "sizing", None)


def training_notes(model: Any) -> list[str]:
    """The model's notes, less the verdict of its `sizing`, which is shown by itself."""
    sizing = sizing_of(model)
    return [note for note in model.notes if sizing is None or note != sizing.verdict]
