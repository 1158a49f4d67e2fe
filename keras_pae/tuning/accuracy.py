"""`fit_to_error`: the smallest model that meets an error goal."""

import math
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import keras_tuner as kt
import numpy as np
from keras.callbacks import History
from numpy.typing import ArrayLike

from keras_pae._support.checks import whole, within
from keras_pae.analysis import passes
from keras_pae.analysis.span import span_of
from keras_pae.data import Snapshots
from keras_pae.errors import DivergenceError, InputError
from keras_pae.evaluation import evaluate
from keras_pae.evaluation.sizing import MAX_VERTICES, Size, Sizing
from keras_pae.evaluation.verdict import percent
from keras_pae.model import PolytopicAutoencoder
from keras_pae.model.sizing import remember
from keras_pae.training import Recipe
from keras_pae.tuning import sizes, validation
from keras_pae.tuning.hypermodel import PolytopicHyperModel
from keras_pae.tuning.record import histories_of
from keras_pae.tuning.trials import Trials
from keras_pae.tuning.tuner import DurableOracle, Tuner

LEAST_FIRST = 3  # the least r to begin with: a cycle does not fit on a line
VALIDATION_SHARE = 0.2  # that of a usual test set, so that validation leaves gaps that are as hard to bridge


def fit_to_error(
    train: Snapshots,
    error: float,
    *,
    max_vertices: int = MAX_VERTICES,
    seed: int = 0,
    epochs: Sequence[int] | None = None,
    recipe: Recipe | None = None,
    target: ArrayLike | None = None,
    split: str | None = None,
    verbose: bool = True,
    **architecture: Any,
) -> PolytopicAutoencoder:
    """Train the model with the fewest coordinates, and then the fewest vertices, that meets an error goal.

    A few sizes are trained on four fifths of `train` and judged on the rest. If none meets the goal,
    the best is returned, and a warning says what limits it.

    Args:
        train: The training set.
        error: The goal, as a fraction: 0.01 is 1 %. It is a pooled error, the root of the summed squared
            errors over the summed squared distances from the training mean, or from `target`.
        max_vertices: The budget for k·r.
        seed, epochs, recipe: As in `fit_stages`.
        target: As in `PolytopicAutoencoder.from_snapshots`.
        split: How the model will be tested, as `by` in `Snapshots.hold_out`. Validation then imitates it.
        verbose: Whether to print a line for each size, on stderr.
        **architecture: Further arguments of `PolytopicAutoencoder.from_snapshots`, such as `encoder`.

    Returns:
        The trained model. Its last note is the verdict, and until it is saved its `sizing` has the error of
        each size, which `write_report` draws.
    """
    recipe = recipe or Recipe()
    with tempfile.TemporaryDirectory() as folder:
        model, _ = size_and_train(
            Path(folder),
            train,
            error,
            max_vertices=max_vertices,
            seed=seed,
            recipe=recipe if epochs is None else replace(recipe, epochs=epochs),
            target=target,
            split=split,
            say=lambda line: print(line, file=sys.stderr, flush=True) if verbose else None,
            **architecture,
        )
    if not model.sizing.is_met:
        warnings.warn(model.sizing.verdict, stacklevel=2)
    return model


def size_and_train(
    state: Path,
    train: Snapshots,
    error: float,
    *,
    max_vertices: int,
    seed: int,
    recipe: Recipe,
    target: ArrayLike | None,
    split: str | None,
    say: Callable[[str], None],
    **architecture: Any,
) -> tuple[PolytopicAutoencoder, dict[str, History]]:
    """`fit_to_error` with its stages' histories. It keeps its trials in `state`, and resumes from them."""
    if not isinstance(train, Snapshots):
        raise InputError(f"train must be Snapshots, but is of type {type(train).__name__}")
    if within("error (--error)", error, 0, open_low=True) >= 1:
        raise InputError(f"error must be a fraction below 1, such as 0.01 for 1 %, but is {error}")
    max_vertices = whole("max_vertices (--max-vertices)", max_vertices, 2)
    rest, held = validation.set_aside(train, validation.interpolating_rows(train, VALIDATION_SHARE, split))
    hypermodel = _SizeHyperModel(
        rest,
        validation_data=held,
        max_vertices=max_vertices,
        target=target,
        recipe=recipe,
        seed=seed,
        **architecture,
    )
    plan = _plan(hypermodel, float(error))
    oracle = _SizeOracle(state / "sizes", plan, say)
    tuner = Tuner(hypermodel, oracle)
    oracle.reload()
    oracle.save()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=DeprecationWarning, module="keras_tuner")
        tuner.search()

    errors = oracle.errors()
    if math.isinf(min(errors.values())):
        raise DivergenceError(f"no size gave a model; the last failed because {Trials.of(tuner)[-1].failure}")
    chosen = plan.choose(errors)
    trial = next(trial for trial in oracle.trials.values() if _size_of(trial) == chosen)
    model = hypermodel.model_of(tuner, trial)
    trained = {size: found for size, found in errors.items() if math.isfinite(found)}
    bounds = plan.pod_errors[:max_vertices].tolist()
    sizing = Sizing(plan.goal, max_vertices, len(held), trained, bounds, chosen)
    if errors[chosen] > plan.goal:
        training_error, noise = evaluate(model, rest).pooled_error or 0, sizes.noise_level(hypermodel.span)
        limit, figure = sizes.limit_of(plan, errors[chosen], training_error, noise)
        sizing = replace(sizing, limit=limit, limit_figure=figure)

    # More training could undo what validation has shown, so the weights stay. The model's POD baselines and
    # its record of what it has seen take in the validation snapshots, which have had a say in it.
    remember(model, train.domain, span_of(train))
    model.span = None
    model.notes += (sizing.verdict,)
    model.sizing = sizing
    return model, histories_of(Path(tuner.get_trial_dir(trial.trial_id)))


class _SizeHyperModel(PolytopicHyperModel):
    """Only r and k are hyperparameters, so that a trial is an ordinary training in all else."""

    def declare_hyperparameters(self, hp: kt.HyperParameters) -> None:
        hp.Int("latent_dim", 2, self.max_vertices)
        hp.Int("n_clusters", 1, self.max_vertices // 2)


class _SizeOracle(DurableOracle):
    """Proposes the sizes of a plan, and reports each outcome."""

    def __init__(self, project: Path, plan: sizes.Plan, say: Callable[[str], None]) -> None:
        objective = kt.Objective("val_pooled_error", "min")
        super().__init__(project, plan.max_vertices, objective=objective, max_trials=None)
        self.plan, self.say = plan, say

    def errors(self) -> dict[Size, float]:
        ended = [trial for trial in self.trials.values() if trial.status != "RUNNING"]
        return {_size_of(trial): trial.score if trial.status == "COMPLETED" else math.inf for trial in ended}

    def populate_space(self, trial_id: str) -> dict[str, Any]:
        size = self.plan.next_size(self.errors())
        return {"status": "RUNNING" if size else "STOPPED", "values": size and size._asdict()}

    def end_trial(self, trial: kt.engine.trial.Trial) -> None:
        super().end_trial(trial)
        size = _size_of(trial)
        error = self.errors()[size]
        outcome = f"validation error {percent(error)}" if math.isfinite(error) else "failed"
        self.say(f"trial {len(self.end_order)}: r = {size.latent_dim}, k = {size.n_clusters}, {outcome}")


def _plan(hypermodel: PolytopicHyperModel, goal: float) -> sizes.Plan:
    span, train, held = hypermodel.span, hypermodel.train, hypermodel.validation_data
    origin = span.mean if hypermodel.target is None else hypermodel.target
    variation = math.sqrt(passes.squared_distances(held.values, origin, span.mass).sum())
    if not variation:
        raise InputError("the validation snapshots all equal the training mean, so they have no pooled error")
    # A state has r - 1 free coordinates. Each parameter that varies takes one, and so does the time.
    n_parameters = 0 if train.parameters is None else np.count_nonzero(np.ptp(train.parameters, axis=0))
    first = max(LEAST_FIRST, 1 + int(n_parameters) + (train.times is not None))
    bounds = sizes.pod_errors(span, held.values, variation)
    return sizes.Plan(goal, hypermodel.max_vertices, bounds, first, len(train))


def _size_of(trial: kt.engine.trial.Trial) -> Size:
    return Size(trial.hyperparameters["latent_dim"], trial.hyperparameters["n_clusters"])
