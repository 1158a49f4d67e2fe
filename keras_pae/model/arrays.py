"""Lets a model's functions on tensors take a user's arrays and snapshots."""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_pae._support.checks import finite_rows
from keras_pae.data import Domain, Snapshots
from keras_pae.errors import InputError
from keras_pae.model.networks import DTYPE

BATCH_SIZE = 128


class RowFunction:
    """A function of rows. Tensors stay differentiable; arrays are checked, and run through a traced graph."""

    def __init__(self, function: Callable[[Any], Any], input_name: str, row_shape: tuple[int, ...]) -> None:
        self.function, self.input_name, self.row_shape = function, input_name, row_shape
        self.graph: Any = None

    def __call__(self, values: Any) -> Any:
        if tf.is_tensor(values) or isinstance(values, keras.KerasTensor):
            return self.function(keras.ops.cast(values, DTYPE))
        rows = finite_rows(self.input_name, values, self.row_shape[0])
        return self.in_batches(rows) if rows.ndim == 2 else self.in_batches(rows[None])[0]

    def in_batches(self, rows: np.ndarray) -> np.ndarray:
        if self.graph is None:
            spec = tf.TensorSpec((None, *self.row_shape), DTYPE)
            self.graph = tf.function(self.function, autograph=False).get_concrete_function(spec)
        if not len(rows):
            return np.empty((0, self.graph.structured_outputs.shape[-1]), DTYPE)
        largest = np.finfo(DTYPE).max
        results = []
        for start in range(0, len(rows), BATCH_SIZE):
            batch = rows[start : start + BATCH_SIZE]
            if batch.dtype.itemsize > largest.itemsize:
                batch = np.clip(batch, -largest, largest)
            results.append(self.graph(tf.constant(batch.astype(DTYPE, copy=False))).numpy())
        return np.concatenate(results)


def collect(data: Any) -> Any:
    """The states (T, n) of a `tf.data.Dataset` of states, batches or pairs. Other data stays as it is."""
    if not isinstance(data, tf.data.Dataset):
        return data
    if data.cardinality() == tf.data.INFINITE_CARDINALITY:
        raise InputError("the dataset repeats without end; pass it without repeat(), and set the epochs")
    parts = []
    for element in data.as_numpy_iterator():
        states, *rest = element if isinstance(element, tuple) else (element,)
        if isinstance(states, dict) or np.ndim(states) not in (1, 2):
            raise InputError(f"the dataset must hold flat states or batches, not {data.element_spec}")
        if len(rest) > 1 or (rest and not np.array_equal(states, rest[0], equal_nan=True)):
            raise InputError("the dataset must hold states or pairs (v, v); for anything else, use model.fit")
        parts.append(np.atleast_2d(states))
    if not parts:
        raise InputError("the dataset holds no snapshots")
    return np.concatenate(parts)


def as_snapshots(values: Any, size: int, domain: Domain | None) -> Snapshots:
    """States as snapshots that fit a model of this size. Plain arrays get the model's domain."""
    if not isinstance(values, Snapshots):
        values = Snapshots(np.atleast_2d(finite_rows("snapshots", values, size)))
        values.domain = domain or values.domain
    given = values.domain
    if given.size != size:
        raise InputError(f"the snapshots have {given.size} values each, but the model takes {size}")
    have_layouts = domain is not None and min(domain.n_components, given.n_components) > 1
    if domain is not None and have_layouts and domain.layout != given.layout:
        raise InputError(f"the snapshots are {given.layout}, but the model takes {domain.layout} ones")
    return values


def shaped_like(given: Any, results: np.ndarray) -> np.ndarray:
    """One result a row, or the only one if a single state was given as a vector."""
    return results if isinstance(given, Snapshots) or np.ndim(given) == 2 else results[0]
