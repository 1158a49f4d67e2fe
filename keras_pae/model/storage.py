"""How a model is saved and opened.

Format version 2 adds the encoder's shortcut, the target, the frozen layers and the training range. A model of
version 1 opens with its shortcut closed, and so gives the numbers that it always gave. Version 3 allows an
encoder without a shortcut and a body of the user's own, and leaves out of the baseline and the domain what
can be rebuilt from the rest.
"""

import json
import os
import shutil
from pathlib import Path
from typing import Any, Self

import keras
import numpy as np
from scipy import sparse

from keras_pae._support.files import atomic
from keras_pae._support.frameworks import writing_legacy_format
from keras_pae._support.sparse_config import pack, unpack
from keras_pae._support.versions import check_version
from keras_pae.analysis.baseline import Baseline
from keras_pae.data import Domain
from keras_pae.errors import DivergenceError, InputError
from keras_pae.model.networks import all_layers, view

FORMAT_VERSION = 3
SIZES = ("latent_dim", "n_clusters", "depth", "width", "stem_stride")
LEGACY_SUFFIXES = (".h5", ".hdf5")
LEGACY_REFUSAL = (
    "Keras's legacy .h5 format cannot hold this model; "
    "save it as .keras, or its weights alone with save_weights"
)


class StoredModel(keras.Model):
    """The part of `PolytopicAutoencoder` that Keras calls to save, open and clone it."""

    domain: Domain | None
    baseline: Baseline | None
    stage: int
    notes: tuple[str, ...]
    stored_version = FORMAT_VERSION

    def save(self, filepath: Any, overwrite: bool = True, zipped: bool | None = None, **kwargs: Any) -> None:
        """Write a `.keras` file or, with `zipped=False`, a folder: whole or not at all."""
        if not all(np.isfinite(weight).all() for weight in map(view, self.weights)):
            raise DivergenceError("the model has weights that are not finite, so it was not saved")
        if str(filepath).endswith(LEGACY_SUFFIXES):
            raise InputError(LEGACY_REFUSAL)
        if "://" in str(filepath):
            super().save(filepath, overwrite, zipped=zipped, **kwargs)
            return
        path = Path(os.path.abspath(filepath))  # noqa: PTH100 (Keras drops the assets of a relative folder)
        if not overwrite and path.exists():
            super().save(path, overwrite, zipped=zipped, **kwargs)  # which asks the user
            return
        replaces_folder = zipped is False and path.is_dir() and any(path.iterdir())
        if replaces_folder and not _holds_only_a_model(path):
            raise InputError(f"{filepath} holds other files than a saved model; choose another folder")
        with atomic(path) as scratch:
            super().save(scratch, zipped=zipped, **kwargs)
            if replaces_folder:
                shutil.move(path, scratch.with_name(f"{scratch.name}.replaced"))

    def load_weights(self, *args: Any, **kwargs: Any) -> None:
        super().load_weights(*args, **kwargs)
        if self.centroids.numpy().any():  # a weights file has no stage, but the second sets the centroids
            self.stage = max(self.stage, 2)

    def get_config(self) -> dict[str, Any]:
        if writing_legacy_format():  # `keras.saving.save_model` does not go through `save`
            raise InputError(LEGACY_REFUSAL)
        config = keras.Layer.get_config(self) | {key: getattr(self, key) for key in SIZES}
        body = self.encoder.layers[1] if self.has_own_body else None
        return config | {
            "format_version": FORMAT_VERSION,
            "sampler": keras.saving.serialize_keras_object(self.sampler),
            "target": None if self.target is None else pack(sparse.csr_matrix(self.target)),
            "shortcut": self.has_shortcut,
            "body": keras.saving.serialize_keras_object(body),
            "trainable_layers": [layer.trainable for layer in all_layers(self)],
        }

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        config = dict(config)
        version = config.pop("format_version")
        check_version("the model", version, FORMAT_VERSION)
        flags = config.pop("trainable_layers", None)
        config["sampler"] = keras.saving.deserialize_keras_object(config["sampler"])
        config["body"] = keras.saving.deserialize_keras_object(config.get("body"))
        if config.get("target") is not None:
            config["target"] = unpack(config["target"]).toarray()[0]
        model = cls(**config)
        model.stored_version = version
        if flags is not None:
            for layer, trainable in zip(all_layers(model), flags, strict=True):
                layer.trainable = trainable
        return model

    def compile_from_config(self, config: dict[str, Any]) -> None:
        if self.stored_version == 1:  # its optimizer has no state for the shortcut
            self.encoder.get_layer("shortcut").trainable = False
        super().compile_from_config(config)

    def save_assets(self, dir_path: str) -> None:
        folder = Path(dir_path)
        (folder / "training.json").write_text(json.dumps({"stage": self.stage, "notes": self.notes}))
        if self.domain is not None and self.baseline is not None:
            self.domain.save(folder / "domain.npz")
            rows = self.sampler.rows if self.encoder_kind == "modal" else None
            self.baseline.save(folder / "baseline.npz", rows)

    def load_assets(self, dir_path: str | None) -> None:
        if dir_path is None:
            return
        folder = Path(dir_path)
        training = json.loads((folder / "training.json").read_text())
        self.stage, self.notes = training["stage"], tuple(training["notes"])
        if not (folder / "domain.npz").exists():
            return
        self.domain = domain = Domain.load(folder / "domain.npz")
        with np.load(folder / "baseline.npz", allow_pickle=False) as stored:
            arrays = dict(stored)

        def restore(sampler_rows: np.ndarray | None = None) -> None:
            self.baseline = Baseline.from_arrays(arrays, domain.mass, sampler_rows)

        if self.encoder_kind == "modal":  # Keras loads a model's assets before the weights of its layers
            self.sampler.on_load = restore
        else:
            restore()


def _holds_only_a_model(folder: Path) -> bool:
    return {entry.name for entry in folder.iterdir()} <= {
        "assets",
        "config.json",
        "metadata.json",
        "model.weights.h5",
    }
