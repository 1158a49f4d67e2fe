"""A trial in TensorBoard.

For each `TensorBoard` callback, keras-tuner adds one that logs the hyperparameters. That one lasts for a
single `fit` call, where a trial makes several, and it was given the settings before the budget changed them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import keras
import tensorflow as tf
from tensorboard.plugins.hparams import api as hparams


def for_training(callbacks: Sequence[Any]) -> list[Any]:
    return [callback for callback in callbacks if not isinstance(callback, hparams.KerasCallback)]


def log_trial(
    callbacks: Sequence[Any], trial_id: str, settings: Mapping[str, Any], metrics: Mapping[str, float]
) -> None:
    """Write the trial's row of the HParams table."""
    for callback in callbacks:
        if isinstance(callback, keras.callbacks.TensorBoard):
            writer = tf.summary.create_file_writer(str(callback.log_dir))
            with writer.as_default(step=0):
                hparams.hparams(dict(settings), trial_id)
                for name, value in metrics.items():
                    tf.summary.scalar(name, value)
            writer.close()
