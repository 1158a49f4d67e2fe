"""Opening a stored model, with a clear message for a file that is none."""

import contextlib
import json
import zipfile
from pathlib import Path
from typing import Any

from keras_pae._support.files import PathLike
from keras_pae.errors import InputError
from keras_pae.runs.names import MODEL, SETTINGS

CONFIG = "config.json"  # of Keras
CLASSES = ("PolytopicAutoencoder", "Estimator", "Forecaster", "KernelForecaster", "Observer")
KINDS = tuple(f"keras_pae>{name}" for name in CLASSES)


def load_model(path: PathLike) -> Any:
    """Open a `PolytopicAutoencoder`, `Estimator`, `Forecaster` or `Observer`: a file or a run folder."""
    path = _model_file(Path(path))
    config = _read_config(path)
    if config.get("registered_name") not in KINDS:
        raise InputError(f"{path} holds a {config.get('class_name')}, not a polytopic autoencoder")
    try:
        return _open(path, compiled=bool(config.get("compile_config")))
    except InputError as error:  # such as a newer format
        raise InputError(f"{path}: {error}") from error
    except Exception as error:  # Keras, h5py and zipfile each have their own
        first_line = str(error).partition("\n")[0]
        raise InputError(f"{path} is damaged: {first_line}") from error


def _open(path: Path, compiled: bool) -> Any:
    """With its optimizer's state, unless it was compiled with a custom object that is not at hand."""
    import keras

    if compiled:
        with contextlib.suppress(TypeError, ValueError):
            return keras.saving.load_model(path)
    return keras.saving.load_model(path, compile=False)


def _model_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    if (path / MODEL).exists():
        return path / MODEL
    if (path / CONFIG).exists():  # saved with zipped=False
        return path
    hint = "; the run is unfinished, so repeat its command with --resume"
    raise InputError(f"{path} holds no {MODEL}{hint if (path / SETTINGS).exists() else ''}")


def _read_config(path: Path) -> dict[str, Any]:
    try:
        if path.is_dir():
            return json.loads((path / CONFIG).read_bytes())
        with zipfile.ZipFile(path) as archive:
            return json.loads(archive.read(CONFIG))
    except (zipfile.BadZipFile, KeyError, ValueError) as error:
        raise InputError(f"{path} is truncated or is not a .keras model ({error})") from error
