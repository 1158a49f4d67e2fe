"""The life of a run folder: it is claimed, holds the unfinished state, and gets its results.

A run that replaces another keeps everything of its own, even `run.json`, inside the folder for the unfinished
state. Its files take the place of the old ones only when all of them are complete.
"""

from __future__ import annotations

import contextlib
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import filelock
import numpy as np

from keras_pae import __version__
from keras_pae._support.files import SCRATCH_PREFIX, PathLike, atomic, check_output
from keras_pae.data import Snapshots
from keras_pae.errors import DivergenceError, InputError
from keras_pae.evaluation import Evaluation, evaluate
from keras_pae.evaluation.extrapolation import with_range_note
from keras_pae.evaluation.measure import NoRelativeError
from keras_pae.evaluation.sizing import sizing_of
from keras_pae.runs import searches
from keras_pae.runs.names import FORMAT_VERSION, LOCK, METRICS, MODEL, REPLACEMENT, REPORT, SETTINGS, STATE
from keras_pae.runs.record import Record, check_same, new_record, read_record, write_json

if TYPE_CHECKING:
    from keras.callbacks import History

    from keras_pae.model import PolytopicAutoencoder

# A generous estimate of a run's size on disk. A search has no one r or k, and counts with these.
BYTES_PER_VALUE, OTHER_BYTES = 12, 10**7
USUAL_LATENT_DIM, USUAL_CLUSTERS = 8, 5
RANGE_ROWS = 4  # what the training range takes, in rows of that size


@contextlib.contextmanager
def claim(
    folder: PathLike,
    data: Snapshots,
    settings: Mapping[str, Any],
    *,
    target: np.ndarray | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Iterator[Path]:
    """Claim a run folder for the length of a block, and yield the folder inside it for the unfinished state.

    Resuming with other data or settings is refused, and so is a folder that a live run holds.
    A run gives the folder back if it is refused before it has any state, or diverges as it would again.
    """
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but a run needs a folder")
    if resume and overwrite:
        raise InputError("pass --resume or --overwrite, not both")
    check_output(folder, overwrite=True, needed_bytes=_needed_bytes(data, settings))
    with _locked(folder):
        _replace_results(folder)  # in case that a run was killed in the middle of doing so
        _check_free(folder, resume, overwrite)
        record, state = new_record(data, settings, target), folder / STATE
        resuming = resume and (home_of(folder) / SETTINGS).exists()
        if resuming:
            check_same(home_of(folder), record, name=folder)
        for leftover in folder.glob(f"{SCRATCH_PREFIX}*"):
            shutil.rmtree(leftover, ignore_errors=True)
        if not resuming:
            _begin(folder, record)
        try:
            yield state
        except KeyboardInterrupt:
            raise KeyboardInterrupt("Repeat the command with --resume to finish the run.") from None
        except (InputError, DivergenceError) as error:
            hopeless = isinstance(error, DivergenceError) and not searches.is_search(record)
            if not resuming and state.exists() and (hopeless or _names_in(state) <= {SETTINGS}):
                (home_of(folder) / SETTINGS).unlink()
                shutil.rmtree(state)
            raise


def home_of(folder: Path) -> Path:
    """Where the newest run of a folder writes: the folder itself, unless it is about to replace another."""
    return folder / STATE if (folder / STATE / SETTINGS).exists() else folder


def is_finished(folder: PathLike) -> bool:
    folder = Path(folder)
    has_results = all((folder / name).exists() for name in (MODEL, METRICS, REPORT))
    return has_results and not (folder / STATE).exists()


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
    home, state = home_of(folder), folder / STATE
    record = read_record(home) if (home / SETTINGS).exists() else {"settings": {}}
    model.save(home / MODEL)
    evaluations = _evaluations(model, train, test, in_blocks=record["settings"].get("split") == "blocks")
    write_json(home / METRICS, _metrics(model, evaluations, history))
    write_report(
        home / REPORT,
        model,
        train,
        test if "test" in evaluations else None,
        history=history,
        evaluations=evaluations,
        title=title,
        overwrite=True,
    )
    if home == state:
        state.rename(folder / REPLACEMENT)
        _replace_results(folder)
    elif state.exists():
        if record.get("replaces_search"):  # format version 2 began a replacement in the folder itself
            searches.remove_search(folder)
        _discard(state)
    return evaluations


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Hold the folder's lock, which the system releases however the process ends. Leaves nothing behind."""
    existed, lock = folder.exists(), filelock.FileLock(folder / LOCK, timeout=0)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"{folder} is in use by a run that is still going; wait for it, stop it, or use another --out"
        ) from None
    try:
        yield
    finally:
        with contextlib.suppress(OSError):  # Windows cannot remove an open file; there the release does it
            (folder / LOCK).unlink()
        lock.release()
        if not existed:
            with contextlib.suppress(OSError):
                folder.rmdir()


def _check_free(folder: Path, resume: bool, overwrite: bool) -> None:
    begun, state = (home_of(folder) / SETTINGS).exists(), folder / STATE
    if begun and not (resume or overwrite):
        raise InputError(
            f"{folder} already exists; pass --resume to finish its run or --overwrite to replace it"
        )
    if not begun and (state.is_file() or any(state.glob("*"))):
        raise InputError(f"{state} does not belong to a run; move it or use another --out")
    if not (begun or overwrite) and _names_in(folder) - {LOCK, STATE}:
        raise InputError(f"{folder} already exists; pass --overwrite (overwrite=True) to replace it")


def _names_in(folder: Path) -> set[str]:
    return {path.name for path in folder.iterdir() if not path.name.startswith(SCRATCH_PREFIX)}


def _begin(folder: Path, record: Record) -> None:
    state = folder / STATE
    if state.exists():
        _discard(state)
    if (folder / SETTINGS).exists() or (folder / MODEL).exists() or searches.holds_search(folder):
        with atomic(state) as scratch:
            write_json(scratch / SETTINGS, record)
    else:
        state.mkdir()
        write_json(folder / SETTINGS, record)


def _replace_results(folder: Path) -> None:
    """Move a finished replacement, if there is one, over the old run. After a kill, it can be repeated."""
    replacement = folder / REPLACEMENT
    if not replacement.exists():
        return
    if (replacement / SETTINGS).exists():
        if searches.holds_search(folder):
            searches.remove_search(folder)
        (replacement / SETTINGS).replace(folder / SETTINGS)
    for name in (MODEL, METRICS, REPORT):
        if (replacement / name).exists():
            (replacement / name).replace(folder / name)
    searches.move_search(replacement, folder)
    _discard(replacement)


def _discard(path: Path) -> None:
    """Remove a folder. It is renamed first, so that a kill cannot leave half of it under its name."""
    shutil.rmtree(path.rename(path.with_name(f"{SCRATCH_PREFIX}{path.name}")))


def _needed_bytes(data: Snapshots, settings: Mapping[str, Any]) -> int:
    latent_dim = settings.get("latent_dim") or USUAL_LATENT_DIM
    vertices = settings.get("max_vertices") or latent_dim * settings.get("n_clusters", USUAL_CLUSTERS)
    pod_modes = 2 * latent_dim
    return BYTES_PER_VALUE * (vertices + pod_modes + RANGE_ROWS) * data.domain.size + OTHER_BYTES


def _evaluations(
    model: PolytopicAutoencoder, train: Snapshots, test: Snapshots, in_blocks: bool
) -> dict[str, Evaluation]:
    """Under "train" and, if it has snapshots with a relative error, "test"."""
    evaluations = {"train": evaluate(model, train)}
    if len(test):
        with contextlib.suppress(NoRelativeError):
            evaluations["test"] = with_range_note(
                evaluate(model, test), evaluations["train"], in_blocks=in_blocks
            )
    return evaluations


def _metrics(
    model: PolytopicAutoencoder, evaluations: Mapping[str, Evaluation], history: Mapping[str, History]
) -> dict[str, Any]:
    sizing = sizing_of(model)
    return {
        "format_version": FORMAT_VERSION,
        "keras_pae_version": __version__,
        "notes": model.notes,
        "train": evaluations["train"].to_dict(),
        "test": evaluations["test"].to_dict() if "test" in evaluations else None,
        "sizing": None if sizing is None else sizing.to_dict(),
        "history": {stage: record.history for stage, record in history.items()},
    }
