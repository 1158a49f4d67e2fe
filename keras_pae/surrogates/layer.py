"""The former place of these names."""

from keras_pae.surrogates.released.kernel import KernelRegression, sizes_of

__all__ = ["KernelRegression", "sizes_of"]
