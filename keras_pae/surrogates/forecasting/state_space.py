"""The polytopic state-space model  x⁺ = Σ ζᵢ (Aᵢ x + Bᵢ u + cᵢ),  with ζ on the simplex."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import keras
import numpy as np
from keras import ops

from keras_pae.layers import KroneckerConvexDecoder, ModifiedSoftmax
from keras_pae.layers.standardization import REACH, Standardization
from keras_pae.surrogates.forecasting.layout import Layout, joined, product, zero_column

N_VERTICES, N_HIDDEN = 15, 16
SHARPNESS = 10.0  # of the modified softmax
TINY = 1e-14  # keeps that softmax finite where all logits vanish


@keras.saving.register_keras_serializable("keras_pae")
class StateSpace(keras.Model):
    """Takes a step's row, as `Layout` describes it, to the next coordinates x⁺.

    The schedule ζ reads the present x and the parameters. Its logits are a linear map of those plus one
    layer of tanh units. The result is clipped to a box, so that no forecast can blow up.

    Attributes:
        mix: Its `vertices` hold [Aᵢ Bᵢ cᵢ]ᵀ for one vertex after another. They act on the standardized row
            without its parameters, followed by a 1.
        box: (2, width) the least and the greatest x.
    """

    def __init__(self, layout: Sequence[int], **kwargs: Any) -> None:
        super().__init__(**kwargs | {"dtype": "float32"})
        self.sizes = tuple(layout)
        width, read = self.layout.width, self.layout.width + self.layout.n_parameters
        self.standardize = Standardization(dtype="float32")
        # The logits start near 1. ζ is then nearly linear in x, and the model nearly quadratic.
        self.hidden = _dense(N_HIDDEN, "tanh", 0.3, keras.initializers.RandomNormal(0, 0.5, seed=0), seed=1)
        self.logits = _dense(N_VERTICES, None, 0.15, "ones", seed=2)
        self.softmax = ModifiedSoftmax(SHARPNESS, dtype="float32")
        self.mix = KroneckerConvexDecoder(width, "zeros", dtype="float32")
        self.box = self.add_weight(shape=(2, width), initializer="zeros", trainable=False, name="box")
        self.standardize.build((None, self.layout.size))
        self.hidden.build((None, read))
        self.logits.build((None, read + N_HIDDEN))
        self.mix.build([(None, N_VERTICES), (None, self.layout.parameters.start + 1)])
        self.built = True

    @property
    def layout(self) -> Layout:
        return Layout(*self.sizes)

    def call(self, inputs: Any) -> Any:
        rows = self.standardize(inputs)
        return self.confine(self.mix([self.schedule(rows), affine(rows, self.layout, ops)]))

    def schedule(self, rows: Any) -> Any:
        """Standardized rows to ζ."""
        read = joined([rows[:, self.layout.newest], rows[:, self.layout.parameters]], ops)
        return self.softmax(self.logits(ops.concatenate([read, self.hidden(read)], axis=1)))

    def confine(self, values: Any) -> Any:
        return ops.maximum(ops.minimum(values, self.box[1]), self.box[0])

    def equations(self, xp: Any = np) -> "Equations":
        """The model as it is now, for use with NumPy or with `keras.ops`."""
        weights = [*self.standardize.weights, *self.hidden.weights, *self.logits.weights, self.mix.vertices]
        *first, matrices, box = (
            weight.numpy().astype(float) if xp is np else ops.convert_to_tensor(weight)
            for weight in (*weights, self.box)
        )
        matrices = xp.reshape(matrices, (N_VERTICES, -1, self.layout.width))
        return Equations._make([self.layout, *first, matrices, box])

    def get_config(self) -> dict[str, Any]:
        return {"layout": list(self.sizes), "name": self.name}


class Equations(NamedTuple):
    """A `StateSpace` as plain arrays, with its derivative. In NumPy a single step costs microseconds.

    Each formula is written once. Its argument `xp` is NumPy for arrays, or `keras.ops` for tensors.

    Attributes:
        matrices: (vertices, columns + 1, width).
    """

    layout: Layout
    mean: Any
    scale: Any
    hidden_kernel: Any
    hidden_bias: Any
    logit_kernel: Any
    logit_bias: Any
    matrices: Any
    box: Any

    def step(self, rows: Any, xp: Any = np) -> Any:
        """Rows (B, size) to the next coordinates (B, width)."""
        rows = self.standardized(rows, xp)
        weights = self._schedule(rows, xp)[0]
        return self.confine(xp.sum(weights[:, :, None] * self._at_vertices(rows, xp), axis=1), xp)

    def linearized(self, rows: Any, xp: Any = np) -> tuple[Any, Any]:
        """The result of `step`, and its derivative (B, frames·width, width) by the coordinates in a row.

        Beside Σ ζᵢ Aᵢ, the derivative has a term for the change of ζ with x. It ignores the box.
        """
        layout, rows = self.layout, self.standardized(rows, xp)
        weights, hidden, logits, total = self._schedule(rows, xp)
        vertices = self._at_vertices(rows, xp)
        following = xp.sum(weights[:, :, None] * vertices, axis=1)
        on_coordinates = xp.reshape(self.matrices[:, : layout.newest.stop], (N_VERTICES, -1))
        frozen = xp.reshape(xp.matmul(weights, on_coordinates), (-1, layout.newest.stop, layout.width))

        bent = xp.tanh(SHARPNESS * logits)
        slopes = (bent + SHARPNESS * logits * (1 - bent * bent)) / total
        by_logits = slopes[:, :, None] * (vertices - following[:, None, :])
        by_hidden = self.hidden_kernel[: layout.width] * (1 - hidden * hidden)[:, None, :]
        logits_by_x = self.logit_kernel[: layout.width] + product(
            by_hidden, self.logit_kernel[-N_HIDDEN:], xp
        )
        present = frozen[:, layout.newest] + xp.matmul(logits_by_x, by_logits)
        if layout.delays:
            present = xp.concatenate([frozen[:, : layout.newest.start], present], axis=1)
        return self.confine(following, xp), present

    def schedule(self, rows: Any, xp: Any = np) -> Any:
        """Rows (B, size) to ζ (B, vertices)."""
        return self._schedule(self.standardized(rows, xp), xp)[0]

    def confine(self, values: Any, xp: Any = np) -> Any:
        return xp.maximum(xp.minimum(values, self.box[1]), self.box[0])

    def standardized(self, rows: Any, xp: Any = np) -> Any:
        reach = REACH * self.scale
        return xp.maximum(xp.minimum(rows - self.mean, reach), -reach) / self.scale

    def _schedule(self, rows: Any, xp: Any) -> tuple[Any, Any, Any, Any]:
        """ζ, and on the way to it the hidden units, the logits, and the sum that the softmax divides by."""
        read = joined([rows[:, self.layout.newest], rows[:, self.layout.parameters]], xp)
        hidden = xp.tanh(xp.matmul(read, self.hidden_kernel) + self.hidden_bias)
        logits = xp.matmul(xp.concatenate([read, hidden], axis=1), self.logit_kernel) + self.logit_bias
        terms = logits * xp.tanh(SHARPNESS * logits) + TINY
        total = xp.sum(terms, axis=1, keepdims=True)
        return terms / total, hidden, logits, total

    def _at_vertices(self, rows: Any, xp: Any) -> Any:
        """Aᵢ x + Bᵢ u + cᵢ for each vertex, (B, vertices, width)."""
        columns = self.matrices.shape[1]
        side_by_side = xp.reshape(xp.transpose(self.matrices, (1, 0, 2)), (columns, -1))
        products = xp.matmul(rows[:, : columns - 1], side_by_side[:-1]) + side_by_side[-1]
        return xp.reshape(products, (-1, N_VERTICES, self.layout.width))


def affine(rows: Any, layout: Layout, xp: Any = np) -> Any:
    """What the vertex matrices act on: standardized rows without their parameters, and then a 1."""
    return xp.concatenate([rows[:, : layout.parameters.start], zero_column(rows, xp) + 1], axis=1)


def _dense(units: int, activation: str | None, size: float, bias: Any, seed: int) -> keras.layers.Dense:
    kernel = keras.initializers.RandomNormal(0, size, seed=seed)
    return keras.layers.Dense(
        units, activation, kernel_initializer=kernel, bias_initializer=bias, dtype="float32"
    )
