"""Lets `import keras_pae` prepare `keras.saving.load_model` without starting TensorFlow.

When Keras is imported, before or after this package, each class gets a stand-in in its registry. The first
use imports the real class, which takes its place. Saved files hold these names, so they never change.
"""

from importlib import import_module
from typing import Any

PACKAGE = "keras_pae"
CLASSES = {
    "PolytopicAutoencoder": "model",
    "Estimator": "surrogates",
    "Forecaster": "surrogates",
    "KernelForecaster": "surrogates",
    "Observer": "surrogates",
    "StateSpace": "surrogates.forecasting.state_space",
    "MNormLoss": "losses",
    "ClusteringLoss": "losses",
    "InvertedResidual": "layers",
    "KroneckerConvexDecoder": "layers",
    "ModifiedSoftmax": "layers",
    "SparseInterpolation": "layers",
    "Standardization": "layers.standardization",
    "ModalProjection": "layers.modal_projection",
    "Shortcut": "layers.shortcut",
}


def register_stand_ins(keras: Any) -> None:
    def from_config(cls: type, config: dict[str, Any]) -> Any:
        return getattr(import_module(f"{PACKAGE}.{CLASSES[cls.__name__]}"), cls.__name__).from_config(config)

    for name in CLASSES:
        stand_in = type(name, (), {"from_config": classmethod(from_config)})
        keras.saving.get_custom_objects().setdefault(f"{PACKAGE}>{name}", stand_in)
