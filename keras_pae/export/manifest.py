"""Reading and writing `manifest.json`, which says what an export holds."""

import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from keras_pae._support.limits import range_checks
from keras_pae._support.versions import check_version
from keras_pae.errors import InputError

FORMAT, FORMAT_VERSION = "keras-pae export", 3
MANIFEST, SAVED_MODEL = "manifest.json", "saved_model"
FILE_NAME = re.compile(r"\w+\.tflite")
ROUTES_OF_VERSION_1 = {
    "encoder.tflite": "encode",
    "decoder.tflite": "decode",
    "autoencoder.tflite": "reconstruct",
}


def read(folder: Path) -> dict[str, Any]:
    """The manifest of a folder. An older one gets the entries that later versions added."""
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} holds no {MANIFEST}, so it is not a finished `keras-pae export`")
    damaged = InputError(f"{path} is damaged or was not written by keras-pae; move it, or use another folder")
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError:
        raise damaged from None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise damaged
    if not isinstance(manifest.get("format_version"), int):
        raise damaged
    check_version(path, manifest["format_version"], FORMAT_VERSION)
    try:
        if manifest["format_version"] == 1:
            _add_routes(manifest)
        _add_checks(manifest)
        whole = _is_whole(manifest)
    except (KeyError, TypeError, AttributeError):
        whole = False
    if not whole:
        raise damaged
    return manifest


def read_tflite(folder: Path, manifest: Mapping[str, Any]) -> dict[str, bytes]:
    """The contents of the TFLite files, which must be those that the manifest describes."""
    files = {name: (folder / name).read_bytes() for name in manifest["tflite"]}
    for name, content in files.items():
        if hashlib.sha256(content).hexdigest() != manifest["tflite"][name].get("sha256"):
            raise InputError(f"{folder / name} is damaged, or is not the file that {MANIFEST} describes")
    return files


def write(folder: Path, manifest: Mapping[str, Any]) -> None:
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=2, allow_nan=False) + "\n")


def _add_routes(manifest: dict[str, Any]) -> None:
    manifest.update(kind="autoencoder", omitted={})
    for name, entry in manifest["tflite"].items():
        entry["route"] = ROUTES_OF_VERSION_1[name]


def _add_checks(manifest: dict[str, Any]) -> None:
    """Version 2 checked only parameters, and gave the first of their columns for each signature."""
    details = manifest.get(manifest["kind"], {})
    for entry in manifest["tflite"].values():
        first = details.get("parameter_columns", {}).get(entry.get("signature"))
        if first is not None and not entry.get("checks"):
            checks = range_checks("parameter", details["parameter_range"], first=first)
            entry["checks"] = [asdict(check) for check in checks]


def _is_whole(manifest: Mapping[str, Any]) -> bool:
    """The file names are checked too, since a later export moves the files that they name."""
    files = all(FILE_NAME.fullmatch(name) and entry["route"] for name, entry in manifest["tflite"].items())
    types = {"version": int, "kind": str, "omitted": dict}
    return files and all(isinstance(manifest[key], expected) for key, expected in types.items())
