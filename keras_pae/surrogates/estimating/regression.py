"""The layer that takes readings or parameters to a point of the vertices' span.

Each formula is written once. Its argument `xp` is NumPy for arrays, or `keras.ops` for tensors.
"""

from typing import Any

import keras
import numpy as np

from keras_pae.surrogates.estimating.gaussian_process import Series
from keras_pae.surrogates.projection import value_of

REACH = 100.0  # in deviations of an input: far beyond any data, and small enough that nothing overflows
LARGEST = 1e37  # the difference of two such numbers still fits float32
TINY = 1e-30  # keeps logarithms and quotients finite


class FixedLayer(keras.layers.Layer):
    """A layer whose weights are solved for, and never trained by gradients.

    Args:
        shapes: The shape of each weight, by name. It is all that a saved file needs to rebuild the layer.
    """

    def __init__(self, shapes: dict[str, list[int]], **kwargs: Any) -> None:
        super().__init__(dtype="float32", trainable=False, **kwargs)
        # Weights are stored by position, so their order must not depend on that of the dictionary.
        self.layout = tuple((name, tuple(shapes[name])) for name in sorted(shapes))
        self.parts = [
            self.add_weight(shape=shape, initializer="zeros", trainable=False, name=name)
            for name, shape in self.layout
        ]
        self.built = True

    @property
    def shapes(self) -> dict[str, list[int]]:
        return {name: list(shape) for name, shape in self.layout}

    @classmethod
    def holding(cls, **arrays: Any) -> Any:
        layer = cls({name: list(np.shape(array)) for name, array in arrays.items()})
        layer.set_weights([np.asarray(arrays[name]) for name, _ in layer.layout])
        return layer

    def get(self, names: str, xp: Any) -> list[Any]:
        """The weights with these names, as float64 arrays or as tensors."""
        parts = {name: part for (name, _), part in zip(self.layout, self.parts, strict=True)}
        return [value_of(parts[name], xp) for name in names.split()]


class Regression(FixedLayer):
    """A Fourier series of the standardized inputs. Its weights are:

    - `logarithmic`, `offset`, `factor`: (width,) the arguments of `standardized`.
    - `frequencies`, `weights`, `trend`: a `Series` whose outputs are (h, e, s), where s is one number.
    - `origin`: the point is `origin + exp(s) · h`, so that s can carry a size that varies over decades.
      The norm of `exp(s) · e` is the posterior's standard deviation of that point.
    """

    @property
    def width(self) -> int:
        return self.shapes["offset"][0]

    def unstandardized(self, inputs: np.ndarray) -> np.ndarray:
        logarithmic, offset, factor = self.get("logarithmic offset factor", np)
        rows = offset + np.divide(inputs, factor, out=0 * inputs, where=factor > 0)
        return np.exp(rows, out=rows, where=logarithmic > 0).astype(np.float32)

    def standardized(self, rows: Any, xp: Any = np) -> Any:
        logarithmic, offset, factor = self.get("logarithmic offset factor", xp)
        return standardized(rows, logarithmic, offset, factor, xp)

    def predicted(self, inputs: Any, xp: Any = np) -> tuple[Any, Any]:
        """Standardized inputs (T, width) to points (T, d), and their posterior variances (T, 1)."""
        *series, origin = self.get("frequencies weights trend origin", xp)
        return points_and_variances(Series(*series)(inputs, xp), origin, xp)


def standardized(rows: Any, logarithmic: Any, offset: Any, factor: Any, xp: Any = np) -> Any:
    """`(rows − offset) · factor`, after taking the logarithm of the columns where `logarithmic` is 1."""
    rows = xp.maximum(xp.minimum(rows, LARGEST), -LARGEST)
    rows = xp.where(logarithmic > 0, xp.log(xp.maximum(rows, TINY)), rows)
    bound = REACH / xp.maximum(factor, TINY)
    return xp.maximum(xp.minimum(rows - offset, bound), -bound) * factor


def points_and_variances(outputs: Any, origin: Any, xp: Any = np) -> tuple[Any, Any]:
    """What the outputs (h, e, s) of a `Regression` stand for."""
    sized, width = (
        outputs[:, :-1] * xp.exp(xp.minimum(outputs[:, -1:], np.log(REACH).item())),
        origin.shape[0],
    )
    return sized[:, :width] + origin, xp.sum(
        sized[:, width:] * sized[:, width:], axis=1, keepdims=True
    ) + TINY
