"""The inputs and the parameters that a forecaster was trained with, and checks of new ones against them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from keras_pae._support.limits import Check, range_checks
from keras_pae.errors import InputError
from keras_pae.surrogates import arguments

INPUT_MARGIN = 0.25  # a new signal often peaks a little higher than the old ones, which deserves no warning


@dataclass(frozen=True)
class Forcing:
    """Each range is (2, count), the least and the greatest training values, or None if there were none."""

    input_range: np.ndarray | None
    input_names: Sequence[str] | None
    parameter_range: np.ndarray | None
    parameter_names: Sequence[str] | None

    @property
    def ranges(self) -> list[np.ndarray]:
        """Of the inputs and of the parameters, with no columns in place of None."""
        return [np.empty((2, 0)) if own is None else own for own in (self.input_range, self.parameter_range)]

    def parameters(self, values: Any) -> np.ndarray:
        """A user's parameters as one row (p,)."""
        rows = arguments.as_in_training("parameters", values, self.parameter_range)
        if not len(rows) or (rows != rows[0]).any():
            raise InputError("parameters must be one row, the same at all times; pass one run at a time")
        arguments.warn_beyond("parameter", rows, self.ranges[1], names=self.parameter_names)
        return rows[0]

    def inputs(self, values: Any, count: int) -> np.ndarray:
        """A user's inputs as (count, m). A single row holds throughout."""
        rows = arguments.as_in_training("inputs", values, self.input_range)
        if len(rows) not in (1, count):
            raise InputError(f"inputs must have a row for each of the {count} times, but has {len(rows)}")
        arguments.warn_beyond("input", rows, self.ranges[0], INPUT_MARGIN, self.input_names)
        return np.broadcast_to(rows, (count, rows.shape[1]))

    def checks(self, first: int, frames: int = 1) -> tuple[Check, ...]:
        """For rows that hold the inputs of some steps from the column `first` on, then the parameters."""
        *starts, end = (first + self.ranges[0].shape[1] * np.arange(frames + 1)).tolist()
        checks = range_checks("parameter", self.parameter_range, self.parameter_names, end)
        for start in starts:
            checks += range_checks("input", self.input_range, self.input_names, start, INPUT_MARGIN)
        return checks
