"""Convert, check, publish."""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from keras_pae._support.files import PathLike, check_output
from keras_pae.errors import DivergenceError, InputError
from keras_pae.export import folder as export_folder
from keras_pae.export import manifest as manifests
from keras_pae.export.quiet import quiet

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder


def export_model(model: PolytopicAutoencoder, folder: PathLike, *, float16: bool = False) -> dict[str, Any]:
    """Write `saved_model/1/`, three TFLite files and `manifest.json`, after checking them against Keras.

    A later export to the same folder adds the next version under `saved_model/`, and moves the TFLite files
    and the manifest that it replaces to `previous/`. Other files in the folder are left alone.

    Args:
        model: The model, with either encoder.
        folder: Where to write. It is created if need be.
        float16: Store the large weight matrices of the TFLite files in half precision. Inputs, outputs and
            arithmetic stay float32.

    Returns:
        The manifest: shapes, layout, versions, and each file's measured difference from Keras.
    """
    with quiet():
        from keras_pae.export import check, saved_model, tflite
        from keras_pae.model import PolytopicAutoencoder

    if not isinstance(model, PolytopicAutoencoder):
        raise InputError(
            f"model must be a PolytopicAutoencoder, but is a {type(model).__name__}; "
            "keras_pae.load_model opens a file or a run folder"
        )
    weights = model.get_weights()
    if not all(np.isfinite(weight).all() for weight in weights):
        raise DivergenceError("the model has weights that are not finite, so it was not exported")
    folder = Path(folder)
    export_folder.check(folder)
    check_output(folder, overwrite=True, needed_bytes=3 * sum(weight.nbytes for weight in weights) + 10**6)
    with tempfile.TemporaryDirectory(prefix="keras-pae-export-") as scratch:
        built = Path(scratch)
        with quiet():
            saved_model.write(model, built / manifests.SAVED_MODEL)
            tflite.write(model, built, float16)
            differences = check.differences(model, built)
        check.accept(model, differences, float16)
        return export_folder.publish(built, folder, manifests.describe(model, built, differences, float16))
