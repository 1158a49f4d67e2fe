"""A fitted kernel regression onto the simplex, and the layer that stores it.

Each formula is written once. Its argument `xp` is NumPy for arrays, or `keras.ops` for tensors.
"""

from typing import Any, NamedTuple

import keras
import numpy as np

from keras_pae.errors import InputError

REACH = 1e3  # in kernel lengths: far beyond any data, and small enough that no product overflows
LARGEST = 1e37  # the difference of two such numbers still fits float32
N_SAMPLES = 16  # enough for an export's self-check
TINY = 1e-30  # keeps logarithms, roots and quotients finite


class Scaling(NamedTuple):
    """Takes rows in the user's units to features in kernel lengths. Each field has one entry a column.

    Attributes:
        logarithmic: 1 where the column's logarithm is taken first, else 0.
        offset: What is subtracted.
        factor: What then multiplies. It is 0 for a column that never varied.
        coupling: A feature's weight in the polynomial factor of the kernel. It is 0 for ρ and for readings.
    """

    logarithmic: Any
    offset: Any
    factor: Any
    coupling: Any

    def apply(self, rows: Any, xp: Any = np) -> Any:
        rows = xp.maximum(xp.minimum(rows, LARGEST), -LARGEST)
        rows = xp.where(self.logarithmic > 0, xp.log(xp.maximum(rows, TINY)), rows)
        bound = REACH / xp.maximum(self.factor, TINY)
        return xp.maximum(xp.minimum(rows - self.offset, bound), -bound) * self.factor

    def kernel(self, features: Any, centres: Any, xp: Any = np) -> Any:
        """(..., width) and (m, width) to (..., m).

        The polynomial lets the coupled columns act up to second order at any length. Matérn's kernel can
        imitate that only with weights whose sum cancels too much for float32.
        """
        # The coupling goes with the centres: if zeros multiply the features, TFLite loses their shape.
        linear = 1 + xp.matmul(features, xp.transpose(centres * self.coupling))
        return matern(features, centres, xp) * linear * linear

    def undo(self, features: np.ndarray) -> np.ndarray:
        rows = self.offset + np.divide(features, self.factor, out=0 * features, where=self.factor > 0)
        return np.exp(rows, out=rows, where=self.logarithmic > 0)


class KernelMap(NamedTuple):
    """`kernel(x, centres) @ weights + x @ slopes + bias` for the scaled row x, moved onto the simplex.

    Attributes:
        centres: (m, width).
        weights: (m, outputs).
        slopes: (width, outputs).
        bias: (1, outputs).
    """

    scaling: Scaling
    centres: Any
    weights: Any
    slopes: Any
    bias: Any

    def unconstrained(self, rows: Any, xp: Any = np) -> Any:
        features = self.scaling.apply(rows, xp)
        bumps = xp.matmul(self.scaling.kernel(features, self.centres, xp), self.weights)
        return bumps + xp.matmul(features, self.slopes) + self.bias

    def latent(self, rows: Any, xp: Any = np) -> Any:
        return onto_simplex(self.unconstrained(rows, xp), xp)


def matern(features: Any, centres: Any, xp: Any = np) -> Any:
    """The Matérn kernel of smoothness 5/2: (..., width) and (m, width) to (..., m)."""
    own = xp.sum(features * features, axis=-1, keepdims=True)
    squares = own + xp.sum(centres * centres, axis=-1) - xp.matmul(2 * features, xp.transpose(centres))
    squares = xp.maximum(squares, TINY)
    distances = xp.sqrt(squares)
    return (1 + distances + squares / 3) * xp.exp(-distances)


def onto_simplex(values: Any, xp: Any = np) -> Any:
    """Drop what is negative along the last axis, and make the rest sum to one."""
    positive = xp.maximum(values, TINY)
    return positive / xp.sum(positive, axis=-1, keepdims=True)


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

    def arrays(self) -> KernelMap:
        """The map in NumPy, where a single row costs microseconds."""
        return _as_map([part.numpy().astype(float) for part in self.parts])

    def tensors(self) -> KernelMap:
        """The map for use with `xp=keras.ops`."""
        return _as_map([keras.ops.convert_to_tensor(part) for part in self.parts])

    @property
    def width(self) -> int:
        return self.sizes[0]

    def latent(self, rows: Any, xp: Any) -> Any:
        return (self.arrays() if xp is np else self.tensors()).latent(rows, xp)

    def check_tensor(self, name: str, rows: Any) -> None:
        """Refuse a tensor whose rows it cannot read, and call it `name`."""
        if len(rows.shape) != 2 or rows.shape[-1] != self.sizes[0]:
            raise InputError(f"{name} must have shape (T, {self.sizes[0]}), but has shape {rows.shape}")

    def samples(self) -> np.ndarray:
        """A few of the rows that it was fitted to."""
        fitted = self.arrays()
        return fitted.scaling.undo(fitted.centres[:N_SAMPLES]).astype(np.float32)


def _as_map(parts: list[Any]) -> KernelMap:
    count = len(Scaling._fields)
    return KernelMap(Scaling(*parts[:count]), *parts[count:])
