"""The run folder: `model.keras`, `metrics.json` and `report.html`, and the state of an unfinished run."""

from __future__ import annotations

import hashlib
import json
import shutil
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from keras_pae import __version__
from keras_pae._support.files import SCRATCH_PREFIX, PathLike, atomic, check_output
from keras_pae.data import Snapshots, lazy
from keras_pae.errors import DivergenceError, InputError
from keras_pae.evaluation import Evaluation, evaluate

if TYPE_CHECKING:
    from keras.callbacks import History

    from keras_pae.model import PolytopicAutoencoder

FORMAT_VERSION = 1
MODEL, METRICS, REPORT, SETTINGS, STATE = (
    "model.keras",
    "metrics.json",
    "report.html",
    "run.json",
    "checkpoint",
)


def load_model(path: PathLike) -> PolytopicAutoencoder:
    """Open a `.keras` file, or the model of a run folder."""
    path = Path(path)
    if path.is_dir():
        if not (path / MODEL).exists():
            hint = (
                "; the run is unfinished, so repeat its command with --resume"
                if (path / SETTINGS).exists()
                else ""
            )
            raise InputError(f"{path} holds no {MODEL}{hint}")
        path = path / MODEL
    try:
        with zipfile.ZipFile(path) as archive:
            config = json.loads(archive.read("config.json"))
    except (zipfile.BadZipFile, KeyError, ValueError) as error:
        raise InputError(f"{path} is truncated or is not a .keras model ({error})") from error
    if config.get("registered_name") != "keras_pae>PolytopicAutoencoder":
        raise InputError(f"{path} holds a {config.get('class_name')}, not a polytopic autoencoder")

    import keras

    from keras_pae.model import check_format_version

    check_format_version(config["config"]["format_version"])
    try:
        return keras.saving.load_model(path, compile=False)
    except Exception as error:  # Keras, h5py and zipfile each have their own
        raise InputError(f"{path} is damaged: {str(error).splitlines()[0]}") from error


def start_run(
    folder: PathLike,
    data: Snapshots,
    settings: Mapping[str, Any],
    *,
    resume: bool = False,
    overwrite: bool = False,
) -> Path:
    """Claim a run folder, and return the folder inside it for the unfinished state.

    Resuming with other data or settings is refused. Overwriting keeps the old results until new ones exist.
    """
    folder = Path(folder)
    record = json.loads(
        json.dumps({"format_version": FORMAT_VERSION, "data": _fingerprint(data), "settings": settings})
    )
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but a run needs a folder")
    begun = (folder / SETTINGS).exists()
    if resume and overwrite:
        raise InputError("pass --resume or --overwrite, not both")
    if begun and not (resume or overwrite):
        raise InputError(
            f"{folder} already exists; pass --resume to finish its run or --overwrite to replace it"
        )
    if resume and begun:
        _check_same(folder, record)
    for leftover in folder.glob(f"{SCRATCH_PREFIX}*") if resume or overwrite else ():
        shutil.rmtree(leftover, ignore_errors=True)
    rows = settings.get("latent_dim", 8) * (settings.get("n_clusters", 5) + 2)
    check_output(folder, overwrite=overwrite or begun, needed_bytes=12 * rows * data.domain.size + 10**7)
    if not (resume and begun):
        shutil.rmtree(folder / STATE, ignore_errors=True)
        (folder / STATE).mkdir(parents=True)
        _write_json(folder / SETTINGS, record)
    return folder / STATE


@contextmanager
def claim(folder: PathLike, data: Snapshots, settings: Mapping[str, Any], **how: bool) -> Iterator[Path]:
    """`start_run` around a block. A run that is refused before it has any state gives the folder back."""
    folder = Path(folder)
    existed = folder.exists()
    record = (folder / SETTINGS).read_bytes() if (folder / SETTINGS).exists() else None
    state = start_run(folder, data, settings, **how)
    try:
        yield state
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Repeat the command with --resume to finish the run.") from None
    except (InputError, DivergenceError):
        if state.exists() and not any(state.iterdir()):
            state.rmdir()
            (folder / SETTINGS).unlink()
            if record is not None:
                (folder / SETTINGS).write_bytes(record)
            if not existed:
                folder.rmdir()
        raise


def is_finished(folder: PathLike) -> bool:
    folder = Path(folder)
    return not (folder / STATE).exists() and all(
        (folder / name).exists() for name in (MODEL, METRICS, REPORT)
    )


def finish_run(
    folder: PathLike,
    model: PolytopicAutoencoder,
    train: Snapshots,
    test: Snapshots,
    history: Mapping[str, History],
    title: str,
) -> dict[str, Evaluation]:
    """Write the model, the metrics and the report, drop the unfinished state, and return the evaluations."""
    from keras_pae.report import write_report

    folder = Path(folder)
    model.save(folder / MODEL)
    evaluations = {
        name: evaluate(model, part) for name, part in (("train", train), ("test", test)) if _has_error(part)
    }
    metrics = {
        "format_version": FORMAT_VERSION,
        "keras_pae_version": __version__,
        "notes": model.notes,
        "test": None,
    }
    metrics |= {name: evaluation.to_dict() for name, evaluation in evaluations.items()}
    _write_json(folder / METRICS, metrics | {"history": {stage: h.history for stage, h in history.items()}})
    write_report(
        folder / REPORT,
        model,
        train,
        test if "test" in evaluations else None,
        history=history,
        evaluations=evaluations,
        title=title,
        overwrite=True,
    )
    if (folder / STATE).exists():  # renamed first, so that a kill cannot leave half a state
        shutil.rmtree((folder / STATE).rename(folder / f"{SCRATCH_PREFIX}{STATE}"))
    return evaluations


def _has_error(data: Snapshots) -> bool:
    return any(block.any() for _, block in lazy.blocks(data.values))


def _check_same(folder: Path, record: dict[str, Any]) -> None:
    try:
        stored = json.loads((folder / SETTINGS).read_text())
    except ValueError as error:
        raise InputError(
            f"{folder / SETTINGS} is damaged ({error}); pass --overwrite to start again"
        ) from error
    if stored["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has a newer format (version {stored['format_version']}); upgrade keras-pae"
        )
    if stored["data"] != record["data"]:
        raise InputError(
            f"cannot resume {folder}: it was started on other data (values, mesh or mass matrix)"
        )
    # A setting that a later release added is absent from an earlier run, and is not compared.
    now = record["settings"]
    changes = [
        f"{key} was {was} and is now {now.get(key)}"
        for key, was in stored["settings"].items()
        if now.get(key) != was
    ]
    if changes:
        raise InputError(f"cannot resume {folder} with other settings: {'; '.join(changes)}")


def _fingerprint(data: Snapshots) -> str:
    digest = hashlib.sha256(f"{tuple(map(int, data.values.shape))} {data.layout}".encode())
    for _, block in lazy.blocks(data.values):
        digest.update(np.ascontiguousarray(block).data)
    for array in (data.nodes, data.cells, data.times, data.mass.data, data.mass.indices):
        digest.update(b"" if array is None else array.tobytes())
    return digest.hexdigest()


def _write_json(path: Path, content: Mapping[str, Any]) -> None:
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n")
