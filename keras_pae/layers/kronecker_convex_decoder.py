"""The decoder: a convex combination of k·r vertices."""

from typing import Any

import keras
from keras import ops

from keras_pae._support.checks import whole
from keras_pae.errors import InputError


def kronecker(memberships: Any, latent: Any) -> Any:
    """α ⊗ ρ row by row, cluster-major: (batch, k) and (batch, r) to (batch, k·r)."""
    products = ops.expand_dims(memberships, -1) * ops.expand_dims(latent, -2)
    return ops.reshape(products, (-1, memberships.shape[-1] * latent.shape[-1]))


@keras.saving.register_keras_serializable("keras_pae")
class KroneckerConvexDecoder(keras.layers.Layer):
    """Computes `(α ⊗ ρ) @ vertices` from `[memberships, latent]`, of shapes (batch, k) and (batch, r).

    Row `i·r + j` of the (k·r, units) weight `vertices` is vertex j of cluster i. There is no bias, so inputs
    on the simplex give an output in the convex hull of the vertices.

    Args:
        units: The size of a vertex.
        vertices_initializer: How the vertices start.

    Example:
        >>> tuple(KroneckerConvexDecoder(100)([ops.ones((8, 5)) / 5, ops.ones((8, 3)) / 3]).shape)
        (8, 100)
    """

    def __init__(self, units: int, vertices_initializer: Any = "glorot_uniform", **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.units = whole("units", units, 1)
        self.vertices_initializer = keras.initializers.get(vertices_initializer)

    def build(self, input_shape: Any) -> None:
        if len(input_shape) != 2 or any(not isinstance(s, list | tuple) or len(s) != 2 for s in input_shape):
            raise InputError(
                f"inputs must be [memberships, latent], shaped (batch, k) and (batch, r), not {input_shape}"
            )
        shape = (input_shape[0][-1] * input_shape[1][-1], self.units)
        self.vertices = self.add_weight(shape=shape, initializer=self.vertices_initializer, name="vertices")

    def call(self, inputs: Any) -> Any:
        return ops.matmul(kronecker(*inputs), self.vertices)

    def compute_output_shape(self, input_shape: Any) -> Any:
        return (input_shape[0][0], self.units)

    def get_config(self) -> dict[str, Any]:
        initializer = keras.initializers.serialize(self.vertices_initializer)
        return super().get_config() | {"units": self.units, "vertices_initializer": initializer}
