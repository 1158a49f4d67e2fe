"""The keras-tuner HyperModel: a trial is all three stages, scored on snapshots that it does not train on."""

import inspect
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import keras_tuner as kt
import numpy as np
import tensorflow as tf
from keras.callbacks import Callback
from keras_tuner.engine.hyperparameters import HyperParameter
from numpy.typing import ArrayLike

from keras_pae._support.checks import whole
from keras_pae.analysis.span import span_of
from keras_pae.data import Snapshots, lazy
from keras_pae.errors import DivergenceError, InputError
from keras_pae.evaluation import evaluate
from keras_pae.model import PolytopicAutoencoder
from keras_pae.model.sizing import sized_model
from keras_pae.training import Recipe, fit_stages
from keras_pae.training.recipe import STAGES, stage_epochs
from keras_pae.tuning import board
from keras_pae.tuning import space as spaces
from keras_pae.tuning.body import copy_of
from keras_pae.tuning.internals import Execution
from keras_pae.tuning.record import read_record, write_record
from keras_pae.tuning.untried import avoid_repeat
from keras_pae.tuning.validation import set_aside, validation_rows

USUAL_OBJECTIVES = ("val_loss", "default_objective")  # other names that a tuner may have for "val_error"
SMALLEST = {"latent_dim": 2, "n_clusters": 1}
FAILURES = (  # what a trial's own settings can cause
    ArithmeticError,
    MemoryError,
    np.linalg.LinAlgError,
    tf.errors.InvalidArgumentError,
    tf.errors.ResourceExhaustedError,
)


class PolytopicHyperModel(kt.HyperModel):
    """A search space of polytopic autoencoders for one data set, for any keras-tuner tuner.

    It holds the data, so that their span is computed once. Call `tuner.search()` without.

    Args:
        train: The training set.
        validation_data: The snapshots that score a trial. Without them, about a tenth of `train` is set
            aside: whole runs if it has many, and otherwise a late block of each.
        max_vertices: The budget. A trial's k is lowered until k·r is within it.
        space: Changes to the default space, by name: a value fixes a setting, a list gives its choices,
            and a tuple (low, high) its range.
        encoder, target: As in `PolytopicAutoencoder.from_snapshots`.
        recipe: The settings that are not searched, and the centres of the default ranges.
        seed: The training seed of every trial.
        **architecture: Further arguments of `from_snapshots` for every trial, such as `shortcut` or `body`.

    Attributes:
        objective: For the tuner: "val_error", the mean relative M-norm error on `validation_data`.
        train: The snapshots that trials train on.
        validation_data: Those that score them.
        span, target: Those of the trials' models.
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
        target: ArrayLike | None = None,
        recipe: Recipe | None = None,
        seed: int = 0,
        **architecture: Any,
    ) -> None:
        super().__init__()
        changes = spaces.check_space({} if space is None else space)
        self.max_vertices = whole("max_vertices (--max-vertices)", max_vertices, 2)
        self._recipe, self._seed = recipe or Recipe(), whole("seed", seed, 0)
        self.train, self.validation_data = _separate(train, validation_data)
        self._architecture: dict[str, Any] = _check_architecture(architecture, changes) | {
            "encoder": encoder,
            "target": target,
        }
        self.span = span_of(self.train)
        smallest = self._sized(**SMALLEST)
        self.target = smallest.target
        _check_scorable(self.validation_data, self.target)
        defaults = spaces.default_settings(self._recipe, smallest.depth)
        changes |= {
            name: value for name, value in self._architecture.items() if name in spaces.MODEL_SETTINGS
        }
        self._space = spaces.build_space(changes, defaults, self.max_vertices, len(self.train))
        if smallest.has_own_body:  # these shape the built-in body, and the width also the shortcut
            unused = {"depth"} if smallest.has_shortcut else {"depth", "width"}
            self._space = [one for one in self._space if one.name in changes or one.name not in unused]
        for parameter in self._space:
            if parameter.name in changes:
                self._check(parameter)

    def declare_hyperparameters(self, hp: kt.HyperParameters) -> None:
        """Add the settings that `hp` does not have yet, so that a tuner's `hyperparameters` prevail."""
        hp.merge(self._space, overwrite=False)

    def build(self, hp: kt.HyperParameters) -> PolytopicAutoencoder:
        """The untrained model of a trial."""
        self.declare_hyperparameters(hp)
        spaces.keep_budget(hp, self.max_vertices)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "float32 cannot hold")  # the first model has said so
            return self._sized(**spaces.model_settings(hp.values))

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
        """Train the model, and return "val_error", "val_pooled_error", "val_polytope_error" and "spread".

        `epochs` gives those of each stage, or a total that the stages share. With `initial_epoch`, as for a
        model that Hyperband promotes, the rest of the total goes into further fine-tuning.
        """
        if data or unknown:
            given = ", ".join(unknown) or "data"
            raise kt.errors.FatalTypeError(f"search() got {given}; the PolytopicHyperModel holds the data")
        execution = Execution.of(callbacks)
        if execution is None:
            return self._train(hp, model, self._seed, epochs, initial_epoch, callbacks, bool(verbose))[0]

        tuner, trial = execution.tuner, execution.trial
        if execution.number == 0 and avoid_repeat(tuner, trial, self.max_vertices):
            model = self.build(hp)
        if "tuner/epochs" in hp and not isinstance(tuner, kt.Hyperband):  # its oracle, in another tuner
            epochs, initial_epoch = hp["tuner/epochs"], hp["tuner/initial_epoch"]
            if initial_epoch:
                model.load_weights(Path(tuner.get_trial_dir(hp["tuner/trial_id"]), execution.checkpoint.name))
        seed, callbacks = self._seed + execution.number, board.for_training(execution.callbacks)
        metrics, losses = self._train(hp, model, seed, epochs, initial_epoch, callbacks, bool(verbose))
        board.log_trial(callbacks, trial.trial_id, hp.values, metrics)
        if tuner.oracle.objective.name in USUAL_OBJECTIVES:
            metrics[tuner.oracle.objective.name] = metrics["val_error"]
        if execution.save_if_best(model, metrics):
            write_record(execution.checkpoint.parent, notes=model.notes, history=losses)
        return metrics

    def best_model(self, tuner: kt.Tuner) -> PolytopicAutoencoder:
        """The best trial's model. The tuner's own `get_best_models` restores only its weights."""
        scored = [trial for trial in tuner.oracle.get_best_trials() if trial.status == "COMPLETED"]
        if not scored:
            raise InputError("the tuner has no finished trial")
        return self.model_of(tuner, scored[0])

    def model_of(self, tuner: kt.Tuner, trial: kt.engine.trial.Trial) -> PolytopicAutoencoder:
        """The trained model of a finished trial."""
        model = tuner.load_model(trial)
        record = read_record(Path(tuner.get_trial_dir(trial.trial_id)))
        model.stage, model.notes, model.span = len(STAGES), tuple(record["notes"]), None
        return model

    def _train(
        self,
        hp: kt.HyperParameters,
        model: PolytopicAutoencoder,
        seed: int,
        epochs: int | Sequence[int] | None,
        initial_epoch: int,
        callbacks: Sequence[Callback],
        verbose: bool,
    ) -> tuple[dict[str, float], dict[str, Any]]:
        """The trial's metrics, and the losses of each stage."""
        if initial_epoch:
            model.stage = len(STAGES) - 1
        try:
            history = fit_stages(
                model,
                self.train,
                seed=seed,
                epochs=share_epochs(epochs, initial_epoch, self._recipe),
                recipe=replace(self._recipe, **spaces.recipe_settings(hp.values)),
                validation_data=self.validation_data,
                callbacks=callbacks,
                verbose=verbose,
            )
            if not np.isfinite(model.encode(self.validation_data)).all():
                raise DivergenceError("the encoder overflows on the validation snapshots")
            result = evaluate(model, self.validation_data)
        except FAILURES as error:
            raise kt.errors.FailedTrialError(str(error) or "out of memory") from error
        assert result.polytope_error is not None and result.spread is not None
        metrics = {
            "val_error": result.reconstruction_error,
            "val_pooled_error": result.pooled_error or 0.0,
            "val_polytope_error": result.polytope_error,
            "spread": result.spread,
        }
        return metrics, {stage: record.history for stage, record in history.items()}

    def _sized(self, **settings: Any) -> PolytopicAutoencoder:
        settings = self._architecture | settings
        if "body" in settings:
            settings["body"] = copy_of(settings["body"])
        return sized_model(PolytopicAutoencoder, self.train.domain, self.span, **settings)

    def _check(self, parameter: HyperParameter) -> None:
        """Refuse a bad value now, and not in some later trial."""
        for value in spaces.extremes(parameter):
            if parameter.name in spaces.RECIPE_SETTINGS:
                replace(self._recipe, **{parameter.name: value})
            else:
                self._sized(**SMALLEST | {parameter.name: value})


def share_epochs(epochs: Any, done: int, recipe: Recipe) -> Sequence[int] | None:
    """The epochs of each stage, from a total of which `done` have run. The last stage gets at least one."""
    if epochs is None or np.ndim(epochs):
        return epochs
    total = whole("epochs", epochs, done + 1)
    if done:
        return 0, 0, total - done
    least, usual = np.array([total > 1, total > 2, 1]), np.array(stage_epochs(recipe))
    extra = (total - least.sum()) * usual // max(usual.sum(), 1)
    first, second, _ = (least + extra).tolist()
    return first, second, total - first - second


def _separate(train: Snapshots, validation: Snapshots | None) -> tuple[Snapshots, Snapshots]:
    for name, data in (("train", train), ("validation_data", train if validation is None else validation)):
        if not isinstance(data, Snapshots):
            raise InputError(f"{name} must be Snapshots, but is of type {type(data).__name__}")
    if validation is None:
        train, validation = set_aside(train, validation_rows(train))
    if validation.domain.size != train.domain.size:
        raise InputError(
            f"validation_data has {validation.domain.size} values a row, but train has {train.domain.size}"
        )
    return train, validation


def _check_architecture(architecture: dict[str, Any], space: spaces.Space) -> dict[str, Any]:
    """The arguments that are given. None stands for the default."""
    known = list(inspect.signature(PolytopicAutoencoder.from_snapshots).parameters)[1:]
    for name in architecture:
        if name not in known:
            raise TypeError(f"unexpected keyword argument {name!r}")
        if name in SMALLEST or name in space:
            raise InputError(f"{name} is searched, so it cannot be given as an argument")
    return {name: value for name, value in architecture.items() if value is not None}


def _check_scorable(validation: Snapshots, target: np.ndarray | None) -> None:
    origin, place = (0, "zero") if target is None else (target, "at the target")
    if not any((block != origin).any() for _, block in lazy.blocks(validation.values)):
        raise InputError(
            f"the validation snapshots are absent or all {place}, so they have no relative error"
        )
