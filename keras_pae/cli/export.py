"""keras-pae export MODEL --out DIR [--float16]"""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from keras_pae._support.files import PathLike
from keras_pae.cli.shared import add_model_argument, read_model

if TYPE_CHECKING:
    import keras

N_STAGES = 3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_argument(parser)
    parser.add_argument("--out", required=True, metavar="DIR", help="a second export to DIR adds a version")
    parser.add_argument(
        "--float16", action="store_true", help="store the TFLite files' large weights in half precision"
    )


def run(args: argparse.Namespace) -> None:
    export_and_print(read_model(args, surrogates=True), args.out, float16=args.float16)


def export_and_print(model: keras.Model, folder: PathLike, *, float16: bool = False) -> dict[str, Any]:
    """Export, print each file's size and its difference from Keras, and return the manifest."""
    from keras_pae.export import export_model

    replaces = (Path(folder) / "manifest.json").exists()
    with warnings.catch_warnings(action="ignore"):  # of files that are left out, which the table shows
        manifest = export_model(model, folder, float16=float16)
    saved = manifest["saved_model"]
    worst = max(signature["difference"] for signature in saved["signatures"].values())
    files = {f"saved_model/{manifest['version']}/": saved | {"difference": worst}} | manifest["tflite"]
    print(f"Exported version {manifest['version']} to {folder}{' (float16 TFLite)' if float16 else ''}")
    print(f"{'':22}{'size':>10}   largest relative difference from Keras")
    for name, file in files.items():
        print(f"{name:22}{file['bytes'] / 1e6:7.2f} MB   {file['difference']:.1e}")
    for name, reason in manifest["omitted"].items():
        print(f"{name:22}left out, because {reason}")
    if replaces:
        print(f"The earlier TFLite files and their manifest are now in {Path(folder) / 'previous'}.")
    stage = manifest["model"]["stage"]
    if stage < N_STAGES:
        print(f"Note: this model has had {stage} of the {N_STAGES} training stages.")
    return manifest
