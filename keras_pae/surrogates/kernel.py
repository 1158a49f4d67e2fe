"""The former place of these names."""

from keras_pae.surrogates.released.kernel import KernelMap, Scaling, matern, onto_simplex

__all__ = ["KernelMap", "Scaling", "matern", "onto_simplex"]
