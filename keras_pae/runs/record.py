"""`run.json`: what a run was started with, so that it is resumed with nothing else."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from keras_pae._support.files import atomic
from keras_pae._support.versions import check_version
from keras_pae.data import Snapshots, lazy
from keras_pae.data.splits import run_rows
from keras_pae.errors import InputError
from keras_pae.runs.names import FORMAT_VERSION, SETTINGS

Record = dict[str, Any]
# The settings that later format versions added, with what a run that does not name them had.
ADDED_SETTINGS = {"split": None, "error": None, "shortcut": True, "body": None}


def new_record(data: Snapshots, settings: Mapping[str, Any], target: np.ndarray | None) -> Record:
    runs = run_rows(data)
    record = {
        "format_version": FORMAT_VERSION,
        "data": _fingerprint(data),
        "runs": _digest(*runs, np.array([len(rows) for rows in runs])),
        "target": None if target is None else _digest(np.asarray(target, float)),
        "settings": settings,
    }
    return json.loads(json.dumps(record))  # as it will be read back: tuples become lists


def read_record(folder: Path) -> Record:
    """The record of a run, with what earlier format versions left unsaid filled in."""
    path = folder / SETTINGS
    try:
        record = json.loads(path.read_text())
        check_version(folder, record["format_version"], FORMAT_VERSION)
        settings = dict(record["settings"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged ({error}); pass --overwrite to start again") from error
    return {"target": None} | record | {"settings": ADDED_SETTINGS | settings}


def check_same(folder: Path, record: Record, name: Path) -> None:
    """Refuse to resume the run `name`, whose record is in `folder`, if `record` describes another."""
    stored = read_record(folder)
    now = ADDED_SETTINGS | record["settings"]
    changes = [
        f"{key} was {was} and is now {now.get(key)}"
        for key, was in stored["settings"].items()
        if now.get(key) != was
    ]
    if stored.get("data") != record["data"]:
        problem = "it was started on other data (values, mesh or mass matrix)"
    elif stored.get("runs", record["runs"]) != record["runs"]:  # version 1 knew no runs
        problem = "it was started with the snapshots in other runs (--runs)"
    elif stored["target"] != record["target"]:
        was = "without a target" if stored["target"] is None else "with another target"
        problem = f"it was started {was} (--target)"
    elif changes:
        raise InputError(f"cannot resume {name} with other settings: {'; '.join(changes)}")
    else:
        return
    raise InputError(f"cannot resume {name}: {problem}")


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    with atomic(path) as scratch:
        scratch.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n")


def _fingerprint(data: Snapshots) -> str:
    """Stored runs hold this digest, so what goes into it never changes."""
    digest = hashlib.sha256(f"{tuple(map(int, data.values.shape))} {data.layout}".encode())
    for _, block in lazy.blocks(data.values, "Fingerprinting the snapshots"):
        digest.update(np.ascontiguousarray(block).data)
    for array in (data.nodes, data.cells, data.times, data.mass.data, data.mass.indices):
        digest.update(b"" if array is None else array.tobytes())
    return digest.hexdigest()


def _digest(*arrays: np.ndarray) -> str:
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
