"""The model without a full state: ρ from a few sensors, from parameters, and forward in time."""

from keras_pae.surrogates.base import FORMAT_VERSION, Function, Surrogate
from keras_pae.surrogates.estimator import Estimator
from keras_pae.surrogates.forecaster import Forecaster

__all__ = ["FORMAT_VERSION", "Estimator", "Forecaster", "Function", "Surrogate"]
