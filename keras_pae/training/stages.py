"""The public calls: all three stages, or one at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from keras.callbacks import Callback, History

from keras_pae._support.checks import whole
from keras_pae._support.files import PathLike
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.model import PolytopicAutoencoder
from keras_pae.training.checkpoint import Histories, load_finished, save_finished
from keras_pae.training.problem import Problem
from keras_pae.training.procedure import Procedure
from keras_pae.training.recipe import STAGES, Recipe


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
    problem = Problem(
        model, train, validation_data, recipe if epochs is None else replace(recipe, epochs=epochs), seed
    )
    by_stage = callbacks if isinstance(callbacks, Mapping) else dict.fromkeys(STAGES, callbacks or ())
    if unknown := set(by_stage) - set(STAGES):
        raise InputError(f"callbacks names the stages {sorted(unknown)}, but the stages are {list(STAGES)}")
    histories: Histories = {} if checkpoint is None else load_finished(checkpoint, model)
    procedure = Procedure(problem, verbose, checkpoint)
    for index in range(model.stage if histories else min(model.stage, 2), len(STAGES)):
        histories[STAGES[index]] = procedure.run(
            index, problem.epochs[index], by_stage.get(STAGES[index], ())
        )
        if checkpoint is not None:
            save_finished(checkpoint, model, histories)
    return {name: _as_history(history) for name, history in histories.items()}


def _stage(index: int, summary: str) -> Callable[..., History]:
    """Build the function for one stage. The three take the same arguments."""

    def fit(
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
        if model.stage < index:
            raise InputError(
                f"stage {index + 1} needs stage {index} first, but the model has had {model.stage}"
            )
        problem = Problem(model, train, validation_data, recipe or Recipe(), seed)
        count = problem.epochs[index] if epochs is None else whole("epochs", epochs, 0)
        return _as_history(Procedure(problem, verbose).run(index, count, callbacks or ()))

    fit.__name__ = fit.__qualname__ = ("fit_cae", "fit_clusters", "fine_tune")[index]
    fit.__doc__ = f"{summary}\n\nThe arguments are those of `fit_stages`, with one number of epochs."
    return fit


fit_cae = _stage(0, "Stage 1: train the encoder with one set of r vertices.")
fit_clusters = _stage(
    1, "Stage 2: freeze the encoder, run k-means on its codes, and train a decoder for each cluster."
)
fine_tune = _stage(2, "Stage 3: train the encoder, the clustering network and all vertices together.")


def _as_history(values: dict[str, list[float]]) -> History:
    history = History()
    history.history, history.epoch = values, list(range(len(values.get("loss", ()))))
    return history
