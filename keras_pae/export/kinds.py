"""The kinds of model that can be exported."""

from typing import Any

import numpy as np

from keras_pae.errors import DivergenceError, InputError
from keras_pae.export import autoencoder, surrogate
from keras_pae.export.description import Description
from keras_pae.model import PolytopicAutoencoder
from keras_pae.surrogates import Surrogate


def describe(model: Any) -> Description:
    if not isinstance(model, PolytopicAutoencoder | Surrogate):
        raise InputError(
            f"model must be a PolytopicAutoencoder, but is a {type(model).__name__}; "
            "an Estimator or a Forecaster will do too, and keras_pae.load_model opens a file or a run folder"
        )
    if not all(np.isfinite(weight.numpy()).all() for weight in model.weights):
        raise DivergenceError("the model has weights that are not finite, so it was not exported")
    return surrogate.describe(model) if isinstance(model, Surrogate) else autoencoder.describe(model)
