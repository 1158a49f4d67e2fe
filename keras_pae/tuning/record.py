"""A file in each trial's folder, for what its weights do not hold: notes, losses, or why it failed."""

import json
from pathlib import Path
from typing import Any

from keras.callbacks import History

from keras_pae._support.files import atomic

RECORD = "training.json"


def write_record(trial_folder: Path, **record: Any) -> None:
    with atomic(trial_folder / RECORD) as scratch:
        scratch.write_text(json.dumps(record))


def read_record(trial_folder: Path) -> dict[str, Any]:
    path = trial_folder / RECORD
    return json.loads(path.read_text()) if path.exists() else {}


def histories_of(trial_folder: Path) -> dict[str, History]:
    """What `fit_stages` returned in the trial."""
    histories = {}
    for stage, losses in read_record(trial_folder)["history"].items():
        histories[stage] = History()
        histories[stage].history = losses
    return histories
