"""The layers of a polytopic autoencoder. Each also works alone in any Keras model."""

from keras_pae.layers.inverted_residual import InvertedResidual
from keras_pae.layers.kronecker_convex_decoder import KroneckerConvexDecoder
from keras_pae.layers.modified_softmax import ModifiedSoftmax
from keras_pae.layers.sparse_interpolation import SparseInterpolation

__all__ = ["InvertedResidual", "KroneckerConvexDecoder", "ModifiedSoftmax", "SparseInterpolation"]
