"""What an export holds, and `manifest.json`, which says so."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from keras_pae import __version__
from keras_pae.errors import InputError

if TYPE_CHECKING:
    from keras_pae.model import PolytopicAutoencoder

FORMAT, FORMAT_VERSION = "keras-pae export", 1
MANIFEST, SAVED_MODEL = "manifest.json", "saved_model"
SIGNATURES = {  # the names of the input and the output
    "serving_default": ("snapshots", "reconstruction"),
    "encode": ("snapshots", "latent"),
    "decode": ("latent", "reconstruction"),
    "coefficients": ("snapshots", "coefficients"),
}
TFLITE = {"encoder.tflite": "encode", "decoder.tflite": "decode", "autoencoder.tflite": "serving_default"}


def widths(model: PolytopicAutoencoder) -> dict[str, int]:
    """The length of a row of each input and output."""
    n, r = model.state_size, model.latent_dim
    return {"snapshots": n, "reconstruction": n, "latent": r, "coefficients": model.n_clusters * r}


def describe(
    model: PolytopicAutoencoder, built: Path, differences: Mapping[str, float], float16: bool
) -> dict[str, Any]:
    """The manifest of the files in `built`. Publishing sets its version."""
    import keras
    import tensorflow as tf

    def tensor(name: str) -> dict[str, Any]:
        return {"name": name, "shape": [None, widths(model)[name]], "dtype": "float32"}

    def function(signature: str, key: str) -> dict[str, Any]:
        source, result = SIGNATURES[signature]
        return {"input": tensor(source), "output": tensor(result), "difference": differences[key]}

    def file(name: str) -> dict[str, Any]:
        content = (built / name).read_bytes()
        return {"bytes": len(content), "sha256": hashlib.sha256(content).hexdigest()}

    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "version": None,
        "written_by": {"keras_pae": __version__, "keras": keras.__version__, "tensorflow": tf.__version__},
        "model": {
            "state_size": model.state_size,
            "latent_dim": model.latent_dim,
            "n_clusters": model.n_clusters,
            "encoder": model.encoder_kind,
            "stage": model.stage,
        },
        "state": _state(model),
        "float16": bool(float16),
        "saved_model": {
            "bytes": sum(path.stat().st_size for path in (built / SAVED_MODEL).rglob("*") if path.is_file()),
            "signatures": {name: function(name, name) for name in SIGNATURES},
        },
        "tflite": {name: function(signature, name) | file(name) for name, signature in TFLITE.items()},
    }


def read(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} holds no {MANIFEST}, so it is not a finished `keras-pae export`")
    try:
        manifest = json.loads(path.read_bytes())
        ours = manifest["format"] == FORMAT and isinstance(manifest["format_version"], int)
    except (ValueError, KeyError, TypeError):
        ours = False
    if ours and manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has a newer format (version {manifest['format_version']}) than this release reads "
            f"(version {FORMAT_VERSION}); upgrade keras-pae"
        )
    if not ours or not isinstance(manifest.get("version"), int):
        raise InputError(f"{path} is damaged or was not written by keras-pae; move it, or use another folder")
    return manifest


def read_tflite(folder: Path, manifest: Mapping[str, Any]) -> dict[str, bytes]:
    """The contents of the TFLite files, which must be those that the manifest describes."""
    files = {name: (folder / name).read_bytes() for name in TFLITE}
    for name, content in files.items():
        if hashlib.sha256(content).hexdigest() != manifest.get("tflite", {}).get(name, {}).get("sha256"):
            raise InputError(f"{folder / name} is damaged, or is not the file that {MANIFEST} describes")
    return files


def write(folder: Path, manifest: Mapping[str, Any]) -> None:
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=2, allow_nan=False) + "\n")


def _state(model: PolytopicAutoencoder) -> dict[str, Any] | None:
    """The order of a state's entries."""
    domain = model.domain
    if domain is None:
        return None
    return {
        "name": domain.name,
        "components": list(domain.component_names),
        "layout": domain.layout,
        "points": domain.size // domain.n_components,
        "masked_points": 0 if domain.mask is None else int(domain.mask.sum()),
        "grid_shape": None if domain.grid_shape is None else list(map(int, domain.grid_shape)),
    }
