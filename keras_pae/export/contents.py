"""The manifest's account of newly built files."""

import hashlib
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import keras
import tensorflow as tf

from keras_pae import __version__
from keras_pae.data import Domain
from keras_pae.export.description import Description, Signature
from keras_pae.export.manifest import FORMAT, FORMAT_VERSION, SAVED_MODEL


def manifest_of(
    description: Description,
    built: Path,
    differences: Mapping[str, float],
    omitted: Mapping[str, str],
    float16: bool,
) -> dict[str, Any]:
    """The manifest of the files in `built`. Publishing sets its version."""
    model = description.autoencoder
    shapes = {name: _interface(signature) for name, signature in description.signatures.items()}
    signatures = {name: shapes[name] | {"difference": differences[name]} for name in shapes}
    files = {
        name: shapes[form.signature]
        | {"difference": differences[name], "signature": form.signature, "route": form.route}
        | _size_and_digest(built / name)
        for name, form in description.files.items()
        if name not in omitted
    }
    saved_bytes = sum(path.stat().st_size for path in (built / SAVED_MODEL).rglob("*") if path.is_file())
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "version": None,
        "kind": description.kind,
        "written_by": {"keras_pae": __version__, "keras": keras.__version__, "tensorflow": tf.__version__},
        "model": {
            "state_size": model.state_size,
            "latent_dim": model.latent_dim,
            "n_clusters": model.n_clusters,
            "encoder": model.encoder_kind,
            "stage": model.stage,
            "has_target": model.target is not None,
        },
        **description.details,
        "state": None if model.domain is None else _layout(model.domain),
        "float16": bool(float16),
        "saved_model": {"bytes": saved_bytes, "signatures": signatures},
        "tflite": files,
        "omitted": dict(omitted),
    }


def _interface(signature: Signature) -> dict[str, Any]:
    result = signature.compute(tf.constant(signature.samples[:1]))
    return {
        "input": {"name": signature.input_name, "shape": [None, signature.width], "dtype": "float32"},
        "output": {"name": signature.output_name, "shape": [None, result.shape[1]], "dtype": "float32"},
        "checks": [asdict(check) for check in signature.checks],
        "std": signature.std,
        "may_be_missing": list(map(int, signature.may_be_missing)),
    }


def _size_and_digest(path: Path) -> dict[str, Any]:
    with path.open("rb") as stream:
        return {"bytes": path.stat().st_size, "sha256": hashlib.file_digest(stream, "sha256").hexdigest()}


def _layout(domain: Domain) -> dict[str, Any]:
    """The order of a state's entries."""
    return {
        "name": domain.name,
        "components": list(domain.component_names),
        "layout": domain.layout,
        "points": domain.size // domain.n_components,
        "masked_points": 0 if domain.mask is None else int(domain.mask.sum()),
        "grid_shape": None if domain.grid_shape is None else list(map(int, domain.grid_shape)),
    }
