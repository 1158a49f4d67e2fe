"""The life of a run folder: it is claimed, holds the unfinished state, and gets its results."""

from __future__ import annotations

import contextlib
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from keras_pae import __version__
from keras_pae._support.files import SCRATCH_PREFIX, PathLike, check_output
from keras_pae.data import Snapshots
from keras_pae.errors import DivergenceError, InputError
from keras_pae.evaluation import Evaluation, evaluate
from keras_pae.evaluation.extrapolation import with_range_note
from keras_pae.evaluation.measure import NoRelativeError
from keras_pae.runs import searches
from keras_pae.runs.names import FORMAT_VERSION, METRICS, MODEL, REPORT, SETTINGS, STATE
from keras_pae.runs.record import check_same, new_record, read_record, write_json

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

    Resuming with other data or settings is refused. Overwriting keeps the old results until new ones exist.
    A run gives the folder back if it is refused before it has any state, or diverges as it would again.
    """
    folder = Path(folder)
    _check_free(folder, resume, overwrite)
    existed, state = folder.exists(), folder / STATE
    old_record = (folder / SETTINGS).read_bytes() if (folder / SETTINGS).exists() else None
    record = new_record(data, settings, target)
    resuming = resume and old_record is not None
    if resuming:
        check_same(folder, record)
    if resume or overwrite:
        for leftover in folder.glob(f"{SCRATCH_PREFIX}*"):
            shutil.rmtree(leftover, ignore_errors=True)
    check_output(folder, overwrite=overwrite or resuming, needed_bytes=_needed_bytes(data, settings))
    if not resuming:
        if searches.holds_search(folder) and not searches.is_search(record):
            record["replaces_search"] = True
        shutil.rmtree(state, ignore_errors=True)
        state.mkdir(parents=True)
        write_json(folder / SETTINGS, record)
    try:
        yield state
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Repeat the command with --resume to finish the run.") from None
    except (InputError, DivergenceError) as error:
        hopeless = isinstance(error, DivergenceError) and not (resuming or searches.is_search(record))
        if state.exists() and (hopeless or not any(state.iterdir())):
            _give_back(folder, old_record, existed)
        raise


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
    record = read_record(folder) if (folder / SETTINGS).exists() else {"settings": {}}
    model.save(folder / MODEL)
    evaluations = _evaluations(model, train, test, in_blocks=record["settings"].get("split") == "blocks")
    write_json(folder / METRICS, _metrics(model, evaluations, history))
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
    if record.get("replaces_search"):
        searches.remove_search(folder)
    if (folder / STATE).exists():  # renamed first, so that a kill cannot leave half a state
        shutil.rmtree((folder / STATE).rename(folder / f"{SCRATCH_PREFIX}{STATE}"))
    return evaluations


def _check_free(folder: Path, resume: bool, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file, but a run needs a folder")
    if resume and overwrite:
        raise InputError("pass --resume or --overwrite, not both")
    begun, state = (folder / SETTINGS).exists(), folder / STATE
    if begun and not (resume or overwrite):
        raise InputError(
            f"{folder} already exists; pass --resume to finish its run or --overwrite to replace it"
        )
    if not begun and (state.is_file() or any(state.glob("*"))):
        raise InputError(f"{state} does not belong to a run; move it or use another --out")


def _needed_bytes(data: Snapshots, settings: Mapping[str, Any]) -> int:
    latent_dim = settings.get("latent_dim", USUAL_LATENT_DIM)
    vertices = latent_dim * settings.get("n_clusters", USUAL_CLUSTERS)
    pod_modes = 2 * latent_dim
    return BYTES_PER_VALUE * (vertices + pod_modes + RANGE_ROWS) * data.domain.size + OTHER_BYTES


def _give_back(folder: Path, old_record: bytes | None, existed: bool) -> None:
    shutil.rmtree(folder / STATE)
    (folder / SETTINGS).unlink()
    if old_record is not None:
        (folder / SETTINGS).write_bytes(old_record)
    if not existed:
        folder.rmdir()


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
    return {
        "format_version": FORMAT_VERSION,
        "keras_pae_version": __version__,
        "notes": model.notes,
        "train": evaluations["train"].to_dict(),
        "test": evaluations["test"].to_dict() if "test" in evaluations else None,
        "history": {stage: record.history for stage, record in history.items()},
    }
