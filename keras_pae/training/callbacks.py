"""What watches a stage while it runs."""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np

from keras_pae.errors import DivergenceError


def reconstruction_loss(logs: dict[str, float], prefix: str = "") -> float | None:
    return logs.get(f"{prefix}reconstruction_loss", logs.get(f"{prefix}loss"))


class Watch(keras.callbacks.Callback):
    """Records the history, stops a diverging run, and remembers the weights of the best epoch."""

    def __init__(self) -> None:
        super().__init__()
        self.history: dict[str, list[float]] = {}
        self.best_loss = np.inf
        self.best_weights: list[np.ndarray] = []

    @property
    def epochs_done(self) -> int:
        return len(self.history.get("loss", ()))

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        if not np.isfinite(logs["loss"]):
            raise DivergenceError(f"the loss diverged in epoch {epoch + 1}; lower the learning rate")
        for name, value in logs.items():
            self.history.setdefault(name, []).append(float(value))
        loss = reconstruction_loss(logs, "val_")
        if loss is not None and loss < self.best_loss:
            self.best_loss, self.best_weights = loss, self.model.get_weights()


class Progress(keras.callbacks.Callback):
    """Feeds a progress bar."""

    def __init__(self, update: Callable[..., None], percent: float) -> None:
        super().__init__()
        self.update, self.percent = update, percent

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        losses = {"error": reconstruction_loss(logs), "validation": reconstruction_loss(logs, "val_")}
        figures = [f"{name} {self.percent * loss:.3g} %" for name, loss in losses.items() if loss is not None]
        self.update(epoch + 1, ", ".join(figures))
