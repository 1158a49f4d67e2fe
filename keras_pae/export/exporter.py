"""Convert, check, publish."""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from keras_pae._support.files import PathLike, check_output
from keras_pae.export import folder as export_folder
from keras_pae.export.manifest import SAVED_MODEL
from keras_pae.export.quiet import quiet

if TYPE_CHECKING:
    import keras

COPIES = 3  # of a weight: the SavedModel's, and those of at most two TFLite files
GRAPH_BYTES = 10**6


def export_model(model: keras.Model, folder: PathLike, *, float16: bool = False) -> dict[str, Any]:
    """Write `saved_model/1/`, the TFLite files and `manifest.json`, after checking them against Keras.

    A later export to the same folder adds the next version under `saved_model/`, and moves the TFLite files
    and the manifest that it replaces to `previous/`. Other files in the folder are left alone. A TFLite file
    that would be too large for its format is left out, with a warning.

    Args:
        model: A `PolytopicAutoencoder`, an `Estimator` or a `Forecaster`.
        folder: Where to write. It is created if need be.
        float16: Store the large weight matrices of the TFLite files in half precision. Inputs, outputs and
            arithmetic stay float32.

    Returns:
        The manifest: shapes, layout, versions, and each file's measured difference from Keras.
    """
    with quiet():  # these start TensorFlow, which the HTTP service must not
        from keras_pae.export import check, contents, kinds, saved_model, tflite

        description = kinds.describe(model)
    folder = Path(folder)
    export_folder.check(folder, description.kind, description.files)
    weight_bytes = np.float32().nbytes * model.count_params()
    check_output(folder, overwrite=True, needed_bytes=COPIES * weight_bytes + GRAPH_BYTES)
    with tempfile.TemporaryDirectory(prefix="keras-pae-export-") as scratch:
        built = Path(scratch)
        with quiet():
            saved_model.write(description.signatures, built / SAVED_MODEL)
            omitted = tflite.write(description, built, float16)
            differences = check.differences(description, built)
        check.accept(description, differences, float16)
        manifest = contents.manifest_of(description, built, differences, omitted, float16)
        manifest = export_folder.publish(built, folder, manifest)
    for name, reason in omitted.items():
        warnings.warn(f"{name} was left out, because {reason}; the SavedModel is whole", stacklevel=2)
    return manifest
