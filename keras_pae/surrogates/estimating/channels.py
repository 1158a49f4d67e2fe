"""What an estimator's columns are called, and which of their values get a warning."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from keras_pae._support.limits import Check, label, range_checks

READING_MARGIN = 0.25  # of its range: a new run often peaks a little higher, which deserves no warning
NOISE_MARGIN = 3.0  # times the noise's share. A range spans two deviations at least, so this allows six


@dataclass(frozen=True)
class Channels:
    """The parameters or the sensors that an estimator reads.

    Attributes:
        kind: "parameter" or "sensor".
        names: One for each, or None.
        bounds: (2, width) their training range, or None if it is not known.
        margin: The share of that range by which a value may be beyond it.
    """

    kind: str
    names: Sequence[str] | None
    bounds: np.ndarray | None
    margin: float = 0.0

    @classmethod
    def of_sensors(cls, sensors: np.ndarray, bounds: np.ndarray | None, noise: float) -> Self:
        return cls(
            "sensor", [f"index {index}" for index in sensors], bounds, READING_MARGIN + NOISE_MARGIN * noise
        )

    @property
    def labels(self) -> list[str]:
        width = 0 if self.bounds is None else self.bounds.shape[1]
        return [label(self.kind, column, self.names) for column in range(width)]

    def range_checks(self, first: int) -> tuple[Check, ...]:
        """For rows in which they begin at the column `first`."""
        return range_checks(self.kind, self.bounds, self.names, first, self.margin)

    def novelty_checks(self) -> tuple[Check, ...]:
        """For the output of the function "novelty"."""
        reason = f"above 1: the training data has no such value beside such other {self.kind}s"
        return tuple(
            Check(f"the novelty of {name}", column, None, 1, reason, "novelty")
            for column, name in enumerate(self.labels)
        )
