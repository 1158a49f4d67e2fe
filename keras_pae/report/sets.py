"""A model with its training and test sets, and what the figures need of them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.evaluation import Evaluation, evaluate
from keras_pae.evaluation.extrapolation import with_range_note
from keras_pae.report.timeline import Timeline

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder

NAMES = {"train": "training", "test": "test"}


def check_snapshots(name: str, data: Any, model: PolytopicAutoencoder) -> Snapshots:
    if not isinstance(data, Snapshots):
        raise InputError(f"{name} must be Snapshots, but is of type {type(data).__name__}")
    if data.domain.size != model.state_size:
        raise InputError(
            f"{name} has {data.domain.size} values a row, but the model takes {model.state_size}"
        )
    return data


class Sets:
    """What a figure or a page shows. Arrays hold the rows of the training set, then those of the test set.

    Attributes:
        data: The snapshots under "train" and, unless it is absent or empty, "test".
        evaluations: One for each set. Empty if the argument is None; else what it lacks is computed.
    """

    def __init__(
        self,
        model: PolytopicAutoencoder,
        train: Snapshots,
        test: Snapshots | None,
        evaluations: Mapping[str, Evaluation] | None = None,
    ) -> None:
        self.model = model
        self.data = {"train": check_snapshots("train", train, model)}
        if not len(train):
            raise InputError("train holds no snapshots")
        if test is not None and len(check_snapshots("test", test, model)):
            self.data["test"] = test
        self.timeline = Timeline.of(list(self.data.values()))
        self.evaluations = {} if evaluations is None else _completed(evaluations, model, self.data)

    @cached_property
    def latent(self) -> np.ndarray:
        """(T, r), from the evaluations if there are any."""
        known = {
            name: result.latent for name, result in self.evaluations.items() if result.latent is not None
        }
        codes = [
            known[name] if name in known else self.model.encode(data) for name, data in self.data.items()
        ]
        return np.concatenate(codes)

    @cached_property
    def memberships(self) -> np.ndarray:
        """(T, k)."""
        return self.model.cluster(self.latent)

    def parts(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """The rows of each set."""
        return dict(zip(self.data, np.split(rows, [len(self.data["train"])]), strict=False))


def _completed(
    known: Mapping[str, Evaluation], model: PolytopicAutoencoder, sets: Mapping[str, Snapshots]
) -> dict[str, Evaluation]:
    results = {name: known.get(name) or evaluate(model, data) for name, data in sets.items()}
    for name, result in results.items():
        if result.n_snapshots != len(sets[name]):
            sizes = f"is of {result.n_snapshots} snapshots, but {name} has {len(sets[name])}"
            raise InputError(f'evaluations["{name}"] {sizes}')
    if "test" in results and "test" not in known:
        results["test"] = with_range_note(results["test"], results["train"])
    return results
