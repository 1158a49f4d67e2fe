"""The public calls: all three stages, or one at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from keras.callbacks import Callback, History

from keras_pae._support.checks import whole
from keras_pae._support.files import PathLike
from keras_pae._support.frameworks import released_graphs
from keras_pae.data import Snapshots
from keras_pae.errors import DivergenceError, InputError
from keras_pae.model import PolytopicAutoencoder, networks
from keras_pae.training.cae import train_cae
from keras_pae.training.checkpoint import Histories, load_finished, save_finished
from keras_pae.training.clusters import train_clusters
from keras_pae.training.fitting import Fitting
from keras_pae.training.joint import train_jointly
from keras_pae.training.problem import Problem, prepare
from keras_pae.training.recipe import STAGES, Recipe, stage_epochs

PROCEDURES = (train_cae, train_clusters, train_jointly)
LAST = len(STAGES) - 1
LARGEST_WEIGHT = 1e12  # the softmax can keep the loss finite while the weights run away


def fit_stages(
    model: PolytopicAutoencoder,
    train: Snapshots,
    *,
    seed: int = 0,
    epochs: Sequence[int] | None = None,
    recipe: Recipe | None = None,
    validation_data: Snapshots | None = None,
    callbacks: Sequence[Callback] | Mapping[str, Sequence[Callback]] | None = None,
    verbose: bool = True,
    checkpoint: PathLike | None = None,
) -> dict[str, History]:
    """Train a model through the stages that it has not had yet. A finished model is fine-tuned again.

    Trained weights are kept, however the model came by them, and frozen layers stay as they are.

    Args:
        model: From `PolytopicAutoencoder.from_snapshots`, or loaded from a file.
        train: The training set.
        seed: Fixes the starting weights, k-means and the batches.
        epochs: Of the three stages; replaces the recipe's.
        recipe: The settings. None is `Recipe()`.
        validation_data: Snapshots to validate on. Without them, blocks of `train` are held out.
        callbacks: Keras callbacks for every stage, or a dict of them by the stage's name.
        verbose: Whether to show a progress bar for each stage.
        checkpoint: A folder in which the run keeps its state. The same call continues from there.

    Returns:
        The history of each stage that ran, under "cae", "clusters" and "fine_tune". Losses are M-norms
        over the root mean square distance of the training snapshots from their mean.
    """
    recipe = recipe or Recipe()
    counts = stage_epochs(recipe if epochs is None else replace(recipe, epochs=epochs))
    by_stage = callbacks if isinstance(callbacks, Mapping) else dict.fromkeys(STAGES, callbacks or ())
    if unknown := set(by_stage) - set(STAGES):
        raise InputError(f"callbacks names the stages {sorted(unknown)}, but the stages are {list(STAGES)}")
    problem = prepare(model, train, validation_data, recipe, seed)
    histories: Histories = {} if checkpoint is None else load_finished(checkpoint, model)
    first = model.stage if histories else min(_stages_done(model), LAST)
    for index, name in list(enumerate(STAGES))[first:]:
        histories[name] = _run(
            problem, Fitting(index, counts[index], by_stage.get(name, ()), verbose, checkpoint)
        )
        if checkpoint is not None:
            save_finished(checkpoint, model, histories)
    return {name: _as_history(history) for name, history in histories.items()}


def fit_cae(
    model: PolytopicAutoencoder,
    train: Snapshots,
    *,
    seed: int = 0,
    epochs: int | None = None,
    recipe: Recipe | None = None,
    validation_data: Snapshots | None = None,
    callbacks: Sequence[Callback] | None = None,
    verbose: bool = True,
) -> History:
    """Stage 1: train the encoder with one set of r vertices.

    The arguments are those of `fit_stages`, with one number of epochs.
    """
    return _fit_one(0, model, train, seed, epochs, recipe, validation_data, callbacks, verbose)


def fit_clusters(
    model: PolytopicAutoencoder,
    train: Snapshots,
    *,
    seed: int = 0,
    epochs: int | None = None,
    recipe: Recipe | None = None,
    validation_data: Snapshots | None = None,
    callbacks: Sequence[Callback] | None = None,
    verbose: bool = True,
) -> History:
    """Stage 2: freeze the encoder, run k-means on its codes, and train a decoder for each cluster.

    The arguments are those of `fit_stages`, with one number of epochs.
    """
    return _fit_one(1, model, train, seed, epochs, recipe, validation_data, callbacks, verbose)


def fine_tune(
    model: PolytopicAutoencoder,
    train: Snapshots,
    *,
    seed: int = 0,
    epochs: int | None = None,
    recipe: Recipe | None = None,
    validation_data: Snapshots | None = None,
    callbacks: Sequence[Callback] | None = None,
    verbose: bool = True,
) -> History:
    """Stage 3: train the encoder, the clustering network and all vertices together.

    The arguments are those of `fit_stages`, with one number of epochs.
    """
    return _fit_one(2, model, train, seed, epochs, recipe, validation_data, callbacks, verbose)


def _fit_one(
    index: int,
    model: PolytopicAutoencoder,
    train: Snapshots,
    seed: int,
    epochs: int | None,
    recipe: Recipe | None,
    validation_data: Snapshots | None,
    callbacks: Sequence[Callback] | None,
    verbose: bool,
) -> History:
    done = _stages_done(model)
    if done < index:
        raise InputError(f"stage {index + 1} needs stage {index} first, but the model has had {done}")
    recipe = recipe or Recipe()
    count = stage_epochs(recipe)[index] if epochs is None else whole("epochs", epochs, 0)
    problem = prepare(model, train, validation_data, recipe, seed)
    return _as_history(_run(problem, Fitting(index, count, callbacks or (), verbose)))


def _stages_done(model: PolytopicAutoencoder) -> int:
    """The model's own count or, if it came by trained weights in another way, what these amount to."""
    if model.stage or not networks.is_trained(model.encoder):
        return model.stage
    has_clusters = networks.is_trained(model.clustering) or model.centroids.numpy().any()
    return LAST if has_clusters else 0


@released_graphs()
def _run(problem: Problem, fitting: Fitting) -> dict[str, list[float]]:
    """Run a stage, and return its history. If it fails, the model stays as it was."""
    model = problem.model
    before = model.get_weights()
    try:
        PROCEDURES[fitting.index](problem, fitting).commit()
        if not all(np.abs(weight.numpy()).max() < LARGEST_WEIGHT for weight in model.trainable_weights):
            raise DivergenceError("the weights diverged; lower the learning rate")
    except BaseException:
        model.set_weights(before)
        raise
    model.stage = fitting.index + 1
    if fitting.index == LAST:
        model.span = None  # it would keep the snapshots in memory
    return fitting.watch.history


def _as_history(values: dict[str, list[float]]) -> History:
    history = History()
    history.history, history.epoch = values, list(range(len(values.get("loss", ()))))
    return history
