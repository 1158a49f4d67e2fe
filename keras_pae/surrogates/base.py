"""What all surrogates share: their copy of the autoencoder, their storage, and how they are exported."""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import keras
import numpy as np

from keras_pae._support.files import atomic
from keras_pae._support.limits import Check
from keras_pae._support.versions import check_version
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.layers.kronecker_convex_decoder import kronecker
from keras_pae.model import PolytopicAutoencoder

FORMAT_VERSION = 2


@dataclass(frozen=True)
class Function:
    """What an export holds: a function of float32 rows, built from TFLite's own operators.

    It keeps no state. A surrogate with a memory returns that as columns, and reads them in its next row.

    Attributes:
        compute: One tensor (T, width) to one tensor, row by row.
        samples: Realistic rows (T, width) to check it with.
        checks: The limits beyond which the service answers with a warning.
        std: The name of the function that gives the standard deviations of this one's output.
        may_be_missing: The input columns in which NaN stands for "unknown", and reaches `compute`.
    """

    compute: Callable[[Any], Any]
    input_name: str
    output_name: str
    samples: np.ndarray
    checks: tuple[Check, ...] = ()
    std: str | None = None
    may_be_missing: tuple[int, ...] = ()

    @property
    def width(self) -> int:
        return self.samples.shape[1]


class Surrogate(keras.Model):
    """A way to a point of an autoencoder's polytope that needs no full state.

    Attributes:
        model: A frozen copy of the autoencoder. Training the original further changes nothing here.
        validation_error: The mean relative error on parts of the training set that were left out in turn.
        parameter_range: The least and the greatest training value of each parameter, (2, p), or None.
        parameter_names: Their names in the training set, or None.
    """

    def __init__(
        self,
        model: PolytopicAutoencoder,
        validation_error: float,
        parameter_range: Sequence[Sequence[float]] | None,
        name: str | None = None,
        parameter_names: Sequence[str] | None = None,
    ) -> None:
        super().__init__(name=name, dtype="float32")
        self.model = model
        self.model.trainable = False
        self.validation_error = validation_error
        self.parameter_range = None if parameter_range is None else np.array(parameter_range, float)
        self.parameter_names = None if parameter_names is None else tuple(parameter_names)
        self.built = True

    def functions(self) -> dict[str, Function]:
        """What an export holds, by name."""
        raise NotImplementedError

    def describe(self) -> dict[str, Any]:
        """What the user of an export must know, fit for JSON."""
        return self._shared_settings()

    def fit(self, *args: Any, **kwargs: Any) -> None:
        name = type(self).__name__
        raise InputError(f"{name} has no weights to train by gradients; {name}.from_model fits it")

    def save(self, filepath: Any, overwrite: bool = True, **kwargs: Any) -> None:
        """Write a `.keras` file, whole or not at all."""
        if "://" in str(filepath):
            super().save(filepath, overwrite, **kwargs)
            return
        path, as_folder = Path(filepath).absolute(), kwargs.get("zipped") is False
        if not as_folder and path.suffix != ".keras":
            raise InputError(f"the name of the file must end in .keras, but is {path.name}")
        if as_folder or not overwrite:
            super().save(path, overwrite, **kwargs)
            return
        with atomic(path) as scratch:
            super().save(scratch, **kwargs)

    def get_config(self) -> dict[str, Any]:
        stored = {"format_version": FORMAT_VERSION, "name": self.name, "model": self.model.get_config()}
        return stored | self._shared_settings()

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        config = dict(config)
        check_version(f"the {cls.__name__.lower()}", config.pop("format_version"), FORMAT_VERSION)
        return cls(**config | {"model": PolytopicAutoencoder.from_config(config["model"])})

    def _shared_settings(self) -> dict[str, Any]:
        return {
            "validation_error": self.validation_error,
            "parameter_range": listed(self.parameter_range),
            "parameter_names": None if self.parameter_names is None else list(self.parameter_names),
        }

    def _weigh(self, latent: Any) -> Any:
        """ρ to the convex weights α ⊗ ρ of the vertices, for arrays and for tensors."""
        memberships = self.model.cluster(latent)
        if not isinstance(latent, np.ndarray):
            return kronecker(memberships, latent)
        products = memberships[..., :, None] * latent[..., None, :]
        return products.reshape(*latent.shape[:-1], self.model.n_clusters * self.model.latent_dim)


def checked_training_set(model: Any, train: Any) -> Snapshots:
    if not isinstance(model, PolytopicAutoencoder):
        raise InputError(f"model must be a PolytopicAutoencoder, but is of type {type(model).__name__}")
    return model.as_snapshots(train)


def copy_of(model: PolytopicAutoencoder) -> PolytopicAutoencoder:
    """The model with all that its file holds, less the optimizer."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.keras"
        model.save(path)
        return keras.saving.load_model(path, compile=False)


def listed(values: np.ndarray | None) -> list[Any] | None:
    return None if values is None else values.tolist()
