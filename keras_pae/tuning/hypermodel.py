"""The keras-tuner HyperModel: a trial is all three stages, scored on snapshots that it does not train on."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import keras_tuner as kt
import numpy as np
import tensorflow as tf
from keras.callbacks import Callback
from keras_tuner.src.engine.tuner_utils import SaveBestEpoch

from keras_pae._support.checks import whole
from keras_pae._support.files import atomic
from keras_pae.data import Snapshots, lazy
from keras_pae.errors import DivergenceError, InputError
from keras_pae.evaluation import evaluate
from keras_pae.model import PolytopicAutoencoder
from keras_pae.training import Recipe, fit_stages
from keras_pae.training.problem import Problem
from keras_pae.training.recipe import STAGES
from keras_pae.tuning import space as spaces

RECORD = "training.json"  # in a trial's folder: what its weights do not hold
VALIDATION_BLOCK = (0.85, 0.95)
LEAST_SNAPSHOTS = 4
FAILURES = (  # what a trial's own settings can cause
    ArithmeticError,
    MemoryError,
    np.linalg.LinAlgError,
    tf.errors.InvalidArgumentError,
    tf.errors.ResourceExhaustedError,
)


class PolytopicHyperModel(kt.HyperModel):
    """A search space of polytopic autoencoders for one data set, for any keras-tuner tuner.

    It holds the data, so that the span and the grid inputs are computed once. Call `tuner.search()` without.

    Args:
        train: The training set.
        validation_data: The snapshots that score a trial. Without them, a late block of `train` is set aside.
        max_vertices: The budget. A trial's k is lowered until k·r is within it.
        space: Changes to the default space, by name: a value fixes a setting, a list gives its choices,
            and a tuple (low, high) its range.
        encoder: As in `PolytopicAutoencoder.from_snapshots`.
        recipe: The settings that are not searched, and the centres of the default ranges.
        seed: The training seed of every trial.

    Attributes:
        objective: For the tuner: "val_error", the mean relative M-norm error on `validation_data`.
        train: The snapshots that trials train on.
        validation_data: Those that score them.
    """

    objective = kt.Objective("val_error", "min")

    def __init__(
        self,
        train: Snapshots,
        *,
        validation_data: Snapshots | None = None,
        max_vertices: int = 15,
        space: spaces.Space | None = None,
        encoder: str | None = None,
        recipe: Recipe | None = None,
        seed: int = 0,
    ) -> None:
        super().__init__()
        changes = spaces.check_space({} if space is None else space)
        self._max_vertices = whole("max_vertices (--max-vertices)", max_vertices, 2)
        self._recipe, self._seed = recipe or Recipe(), whole("seed", seed, 0)
        self.train, self.validation_data = _separate(train, validation_data)
        smallest = PolytopicAutoencoder.from_snapshots(self.train, 2, 1, encoder)
        problem = Problem(smallest, self.train, self.validation_data, self._recipe, seed)
        self._encoder, self._shares = smallest.encoder_kind, np.array(problem.epochs)
        defaults = spaces.default_settings(problem)
        self._space = spaces.build_space(changes, defaults, self._max_vertices, len(self.train))
        self._executions: WeakKeyDictionary[Callback, int] = WeakKeyDictionary()
        for parameter in self._space:  # a bad value is refused now, and not in some later trial
            for value in spaces.extremes(parameter) if parameter.name in changes else ():
                self._check(parameter.name, value)

    def declare_hyperparameters(self, hp: kt.HyperParameters) -> None:
        """Add the settings that `hp` does not have yet, so that a tuner's `hyperparameters` prevail."""
        hp.merge(self._space, overwrite=False)

    def build(self, hp: kt.HyperParameters) -> PolytopicAutoencoder:
        """The untrained model of a trial."""
        self.declare_hyperparameters(hp)
        spaces.keep_budget(hp, self._max_vertices)
        settings = {name: hp[name] for name in spaces.MODEL_SETTINGS if name in hp}
        return PolytopicAutoencoder.from_snapshots(self.train, encoder=self._encoder, **settings)

    def fit(
        self,
        hp: kt.HyperParameters,
        model: PolytopicAutoencoder,
        *data: Any,
        epochs: int | Sequence[int] | None = None,
        initial_epoch: int = 0,
        callbacks: Sequence[Callback] = (),
        verbose: bool | int | str = False,
        **unknown: Any,
    ) -> dict[str, float]:
        """Train the model, and return "val_error", "val_polytope_error" and "spread".

        `epochs` gives those of each stage, or a total that the stages share. With `initial_epoch`, as for a
        model that Hyperband promotes, the rest of the total goes into further fine-tuning.
        """
        if data or unknown:
            given = ", ".join(unknown) or "data"
            raise kt.errors.FatalTypeError(f"search() got {given}; the PolytopicHyperModel holds the data")
        # This callback would save a stage's inner model at every epoch. It gets the finished model instead.
        saver = next((callback for callback in callbacks if isinstance(callback, SaveBestEpoch)), None)
        execution = 0
        if saver is not None:
            execution = self._executions[saver] = self._executions.get(saver, -1) + 1
        if initial_epoch:
            model.stage = 2
        try:
            history = fit_stages(
                model,
                self.train,
                seed=self._seed + execution,
                epochs=self._stage_epochs(epochs, initial_epoch),
                recipe=replace(self._recipe, **{n: hp[n] for n in spaces.RECIPE_SETTINGS if n in hp}),
                validation_data=self.validation_data,
                callbacks=[callback for callback in callbacks if callback is not saver],
                verbose=bool(verbose),
            )
            if not np.isfinite(model.encode(self.validation_data)).all():
                raise DivergenceError("the encoder overflows on the validation snapshots")
            result = evaluate(model, self.validation_data)
        except FAILURES as error:
            raise kt.errors.FailedTrialError(str(error) or "out of memory") from error

        assert result.polytope_error is not None and result.spread is not None
        metrics = {
            "val_error": result.reconstruction_error,
            "val_polytope_error": result.polytope_error,
            "spread": result.spread,
        }
        if saver is not None:
            if saver.objective.name in ("val_loss", "default_objective"):
                metrics[saver.objective.name] = result.reconstruction_error
            best = saver.best_value
            saver.set_model(model)
            saver.on_epoch_end(0, metrics)
            if saver.best_value != best:
                losses = {stage: record.history for stage, record in history.items()}
                write_record(Path(saver.filepath).parent, notes=model.notes, history=losses)
        return metrics

    def best_model(self, tuner: kt.Tuner) -> PolytopicAutoencoder:
        """The best trial's model. The tuner's own `get_best_models` restores only its weights."""
        scored = [trial for trial in tuner.oracle.get_best_trials() if trial.status == "COMPLETED"]
        if not scored:
            raise InputError("the tuner has no finished trial")
        model = tuner.load_model(scored[0])
        record = read_record(Path(tuner.get_trial_dir(scored[0].trial_id)))
        model.stage, model.notes = len(STAGES), tuple(record["notes"])
        return model

    def _stage_epochs(self, epochs: Any, done: int) -> Sequence[int] | None:
        if epochs is None or np.ndim(epochs):
            return epochs
        total = whole("epochs", epochs, done + 1)
        if done:
            return 0, 0, total - done
        least = np.array([total > 1, total > 2, 1])
        first, second, _ = (
            least + (total - least.sum()) * self._shares // max(self._shares.sum(), 1)
        ).tolist()
        return first, second, total - first - second

    def _check(self, name: str, value: Any) -> None:
        if name in spaces.RECIPE_SETTINGS:
            replace(self._recipe, **{name: value})
        else:
            sizes: dict[str, Any] = {"latent_dim": 2, "n_clusters": 1, name: value}
            PolytopicAutoencoder.from_snapshots(self.train, encoder=self._encoder, **sizes)


def validation_rows(count: int) -> range:
    """A late block, to stand for the future. The very end stays, since it is the most worth training on."""
    start, stop = (int(share * count) for share in VALIDATION_BLOCK)
    return range(min(start, stop - 1), stop)


def write_record(trial_folder: Path, **record: Any) -> None:
    with atomic(trial_folder / RECORD) as scratch:
        scratch.write_text(json.dumps(record))


def read_record(trial_folder: Path) -> dict[str, Any]:
    path = trial_folder / RECORD
    return json.loads(path.read_text()) if path.exists() else {}


def _separate(train: Snapshots, validation: Snapshots | None) -> tuple[Snapshots, Snapshots]:
    for name, data in (("train", train), ("validation_data", train if validation is None else validation)):
        if not isinstance(data, Snapshots):
            raise InputError(f"{name} must be Snapshots, but is of type {type(data).__name__}")
    if validation is None:
        if len(train) < LEAST_SNAPSHOTS:
            raise InputError(
                f"a search needs at least {LEAST_SNAPSHOTS} training snapshots, but there are {len(train)}"
            )
        held = validation_rows(len(train))
        train, validation = train[np.delete(np.arange(len(train)), held)], train[held.start : held.stop]
    if validation.domain.size != train.domain.size:
        raise InputError(
            f"validation_data has {validation.domain.size} values a row, but train has {train.domain.size}"
        )
    if not any(block.any() for _, block in lazy.blocks(validation.values)):
        raise InputError("the validation snapshots are absent or all zero, so they have no relative error")
    return train, validation
