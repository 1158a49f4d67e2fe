"""The Keras layer that stores a kernel regression."""

from typing import Any

import keras
import numpy as np

from keras_pae.errors import InputError
from keras_pae.surrogates.kernel import KernelMap, Scaling

N_SAMPLES = 16  # enough for an export's self-check


class KernelRegression(keras.layers.Layer):
    """Holds a `KernelMap` as weights. They are solved for, and never trained by gradients."""

    def __init__(self, width: int, n_centres: int, outputs: int, **kwargs: Any) -> None:
        super().__init__(dtype="float32", trainable=False, **kwargs)
        self.sizes = (width, n_centres, outputs)
        shapes = dict.fromkeys(Scaling._fields, (width,)) | {
            "centres": (n_centres, width),
            "weights": (n_centres, outputs),
            "slopes": (width, outputs),
            "bias": (1, outputs),
        }
        self.parts = [
            self.add_weight(shape=shape, initializer="zeros", trainable=False, name=name)
            for name, shape in shapes.items()
        ]
        self.built = True

    def assign(self, fitted: KernelMap) -> None:
        self.set_weights([*fitted.scaling, *fitted[1:]])

    def arrays(self) -> KernelMap:
        """The map in NumPy, where a single row costs microseconds."""
        return _as_map([part.numpy().astype(float) for part in self.parts])

    def tensors(self) -> KernelMap:
        """The map for use with `xp=keras.ops`."""
        return _as_map([keras.ops.convert_to_tensor(part) for part in self.parts])

    def check_tensor(self, name: str, rows: Any) -> None:
        """Refuse a tensor whose rows it cannot read, and call it `name`."""
        if len(rows.shape) != 2 or rows.shape[-1] != self.sizes[0]:
            raise InputError(f"{name} must have shape (T, {self.sizes[0]}), but has shape {rows.shape}")

    def samples(self) -> np.ndarray:
        """A few of the rows that it was fitted to."""
        fitted = self.arrays()
        return fitted.scaling.undo(fitted.centres[:N_SAMPLES]).astype(np.float32)


def sizes_of(fitted: KernelMap) -> tuple[int, int, int]:
    """The arguments of the layer that can hold this map."""
    return fitted.centres.shape[1], *fitted.weights.shape


def _as_map(parts: list[Any]) -> KernelMap:
    count = len(Scaling._fields)
    return KernelMap(Scaling(*parts[:count]), *parts[count:])
