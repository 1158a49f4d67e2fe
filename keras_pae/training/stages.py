"""The public calls: all three stages, or one at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import tensorflow as tf
from keras.callbacks import Callback, History

from keras_pae._support.checks import whole
from keras_pae._support.files import PathLike
from keras_pae._support.frameworks import released_graphs
from keras_pae._support.progress import quiet
from keras_pae.data import Snapshots
from keras_pae.errors import DivergenceError, InputError
from keras_pae.model import PolytopicAutoencoder, networks
from keras_pae.training.cae import train_cae
from keras_pae.training.callbacks import by_stage
from keras_pae.training.checkpoint import Histories, load_finished, save_finished
from keras_pae.training.clusters import train_clusters
from keras_pae.training.fitting import Fitting
from keras_pae.training.joint import train_jointly
from keras_pae.training.problem import Problem, prepare
from keras_pae.training.recipe import STAGES, Recipe, stage_epochs

Data: TypeAlias = Snapshots | tf.data.Dataset
PROCEDURES = (train_cae, train_clusters, train_jointly)
LAST = len(STAGES) - 1
LARGEST_WEIGHT = 1e12  # the softmax can keep the loss finite while the weights run away


def fit_stages(
    model: PolytopicAutoencoder,
    train: Data,
    *,
    seed: int = 0,
    epochs: Sequence[int] | None = None,
    recipe: Recipe | None = None,
    validation_data: Data | None = None,
    callbacks: Sequence[Callback] | Mapping[str, Sequence[Callback]] | None = None,
    verbose: bool = True,
    optimizer: Any = None,
    loss: Any = None,
    metrics: Sequence[Any] | None = None,
    checkpoint: PathLike | None = None,
) -> dict[str, History]:
    """Train a model through the stages that it has not had yet. A finished model is fine-tuned again.

    Trained weights are kept, however the model came by them, and frozen layers stay as they are. If the
    model is compiled, `optimizer`, `loss` and `metrics` default to those it was compiled with.

    Args:
        model: From `PolytopicAutoencoder.from_snapshots`, or loaded from a file.
        train: The training set, as snapshots or as a finite `tf.data.Dataset` of states.
        seed: Fixes the starting weights, k-means and the batches.
        epochs: Of the three stages; replaces the recipe's.
        recipe: The settings. None is `Recipe()`.
        validation_data: Snapshots to validate on. Without them, blocks of `train` are held out.
        callbacks: Keras callbacks for every stage, or a dict of them by the stage's name.
        verbose: Whether to show a progress bar for each stage.
        optimizer: A Keras optimizer or its name, in place of SOAP. Each stage trains with its own copy.
        loss: A Keras loss, or a function of states and their reconstructions in the user's units, in place
            of the M-norm. Its steps work at full size, and so cost more.
        metrics: Keras metrics, of states and their reconstructions too.
        checkpoint: A folder in which the run keeps its state. The same call continues from there.

    Returns:
        The history of each stage that ran, under "cae", "clusters" and "fine_tune". The default loss is
        the M-norm over the root mean square distance of the training snapshots from their mean.
    """
    recipe = recipe or Recipe()
    counts = stage_epochs(recipe if epochs is None else replace(recipe, epochs=epochs))
    with by_stage(callbacks) as lists, quiet(not verbose):
        problem = prepare(
            model, train, validation_data, recipe, seed, optimizer=optimizer, loss=loss, metrics=metrics
        )
        histories: Histories = {} if checkpoint is None else load_finished(checkpoint, problem)
        first = model.stage if histories else min(_stages_done(model), LAST)
        try:
            for index, name in list(enumerate(STAGES))[first:]:
                fitting = Fitting(index, counts[index], lists[name], verbose, checkpoint)
                histories[name] = _run(problem, fitting)
                if checkpoint is not None:
                    save_finished(checkpoint, problem, histories)
        finally:
            problem.space.write_vertices()
    return {name: _as_history(history) for name, history in histories.items()}


def fit_cae(
    model: PolytopicAutoencoder,
    train: Data,
    *,
    seed: int = 0,
    epochs: int | None = None,
    recipe: Recipe | None = None,
    validation_data: Data | None = None,
    callbacks: Sequence[Callback] | None = None,
    verbose: bool = True,
    optimizer: Any = None,
    loss: Any = None,
    metrics: Sequence[Any] | None = None,
) -> History:
    """Stage 1: train the encoder with one set of r vertices.

    The arguments are those of `fit_stages`, with one number of epochs.
    """
    chosen = {"optimizer": optimizer, "loss": loss, "metrics": metrics}
    return _fit_one(0, model, train, seed, epochs, recipe, validation_data, callbacks, verbose, **chosen)


def fit_clusters(
    model: PolytopicAutoencoder,
    train: Data,
    *,
    seed: int = 0,
    epochs: int | None = None,
    recipe: Recipe | None = None,
    validation_data: Data | None = None,
    callbacks: Sequence[Callback] | None = None,
    verbose: bool = True,
    optimizer: Any = None,
    loss: Any = None,
    metrics: Sequence[Any] | None = None,
) -> History:
    """Stage 2: freeze the encoder, run k-means on its codes, and train a decoder for each cluster.

    The arguments are those of `fit_stages`, with one number of epochs.
    """
    chosen = {"optimizer": optimizer, "loss": loss, "metrics": metrics}
    return _fit_one(1, model, train, seed, epochs, recipe, validation_data, callbacks, verbose, **chosen)


def fine_tune(
    model: PolytopicAutoencoder,
    train: Data,
    *,
    seed: int = 0,
    epochs: int | None = None,
    recipe: Recipe | None = None,
    validation_data: Data | None = None,
    callbacks: Sequence[Callback] | None = None,
    verbose: bool = True,
    optimizer: Any = None,
    loss: Any = None,
    metrics: Sequence[Any] | None = None,
) -> History:
    """Stage 3: train the encoder, the clustering network and all vertices together.

    The arguments are those of `fit_stages`, with one number of epochs.
    """
    chosen = {"optimizer": optimizer, "loss": loss, "metrics": metrics}
    return _fit_one(2, model, train, seed, epochs, recipe, validation_data, callbacks, verbose, **chosen)


def _fit_one(
    index: int,
    model: PolytopicAutoencoder,
    train: Data,
    seed: int,
    epochs: int | None,
    recipe: Recipe | None,
    validation_data: Data | None,
    callbacks: Sequence[Callback] | None,
    verbose: bool,
    **chosen: Any,
) -> History:
    done = _stages_done(model)
    if done < index:
        raise InputError(f"stage {index + 1} needs stage {index} first, but the model has had {done}")
    recipe = recipe or Recipe()
    count = stage_epochs(recipe)[index] if epochs is None else whole("epochs", epochs, 0)
    with quiet(not verbose):
        problem = prepare(model, train, validation_data, recipe, seed, **chosen)
        try:
            return _as_history(_run(problem, Fitting(index, count, callbacks or (), verbose)))
        finally:
            problem.space.write_vertices()


def _stages_done(model: PolytopicAutoencoder) -> int:
    """The model's own count or, if it came by trained weights in another way, what these amount to."""
    if model.stage or not networks.is_trained(model.encoder):
        return model.stage
    has_clusters = networks.is_trained(model.clustering) or model.centroids.numpy().any()
    return LAST if has_clusters else 0


@released_graphs()
def _run(problem: Problem, fitting: Fitting) -> dict[str, list[float]]:
    """Run a stage, and return its history. If it fails, the model stays as it was."""
    model, variables = problem.model, problem.small_variables
    before, stage = [variable.numpy() for variable in variables], model.stage
    restore_vertices = problem.space.remember()
    try:
        PROCEDURES[fitting.index](problem, fitting)
        if not all(np.abs(weight.numpy()).max() < LARGEST_WEIGHT for weight in variables if weight.trainable):
            raise DivergenceError("the weights diverged; lower the learning rate")
    except BaseException:
        for variable, value in zip(variables, before, strict=True):
            variable.assign(value)
        model.stage = stage
        restore_vertices()
        raise
    model.stage = fitting.index + 1
    if fitting.index == LAST:
        model.span = None  # it would keep the snapshots in memory
    return fitting.record.history


def _as_history(values: dict[str, list[float]]) -> History:
    history = History()
    history.history, history.epoch = values, list(range(len(values.get("loss", ()))))
    return history
