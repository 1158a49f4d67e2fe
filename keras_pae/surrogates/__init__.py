"""The model without a full state: from a few sensors, from parameters, and forward in time."""

from keras_pae.surrogates.base import FORMAT_VERSION, Function, Surrogate
from keras_pae.surrogates.estimator import Estimator
from keras_pae.surrogates.forecasting.forecaster import Forecaster
from keras_pae.surrogates.forecasting.kernel_forecaster import KernelForecaster as KernelForecaster
from keras_pae.surrogates.forecasting.observer import Observer

__all__ = ["FORMAT_VERSION", "Estimator", "Forecaster", "Function", "Observer", "Surrogate"]
