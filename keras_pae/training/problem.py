"""What the three stages share: a model with its data, in the coordinates of training."""

from dataclasses import dataclass

import numpy as np

from keras_pae._support.checks import whole
from keras_pae.analysis import passes
from keras_pae.analysis.span import Span, span_of
from keras_pae.data import Snapshots
from keras_pae.data.lazy import Array
from keras_pae.errors import InputError
from keras_pae.model import PolytopicAutoencoder, samplers, sizing
from keras_pae.training import diagnosis, weighting
from keras_pae.training.examples import Examples
from keras_pae.training.recipe import Recipe
from keras_pae.training.spaces import FrozenSpace, FullSpace, Space, SpanSpace


@dataclass(frozen=True)
class Problem:
    """A model with its data.

    Attributes:
        snapshots: The training set, as it was given.
        everything: The same as examples.
        held: True for those of them that are held out for validation.
        validation: Those, or the user's validation data, or None.
        percent: Turns a loss into roughly a relative error in percent.
    """

    model: PolytopicAutoencoder
    recipe: Recipe
    seed: int
    snapshots: Snapshots
    space: Space
    everything: Examples
    held: np.ndarray
    validation: Examples | None
    percent: float

    @property
    def train(self) -> Examples:
        """The examples that `fit` trains on."""
        return self.everything[~self.held] if self.held.any() else self.everything


def prepare(
    model: PolytopicAutoencoder, train: Snapshots, validation: Snapshots | None, recipe: Recipe, seed: int
) -> Problem:
    """Check the arguments, make `train` the model's training set, and turn the snapshots into examples."""
    if not isinstance(train, Snapshots):
        raise InputError(f"the training data must be Snapshots, but is of type {type(train).__name__}")
    seed = whole("seed", seed, 0)
    given = None if validation is None else _checked_validation(model, validation)
    span = _adopt(model, model.as_snapshots(train))
    model.notes = tuple(diagnosis.notes_on(train, span, recipe))

    sizes = span.norms if model.target is None else _distances(train.values, model.target, span)
    typical = sizes.mean()
    weights = _relative_weights(model, sizes, typical, recipe)
    if recipe.recency:
        weights = weights * weighting.recency_factors(train)
    space = _choose_space(model, span, weights, recipe)
    everything = Examples(
        inputs=encoder_inputs(model, train.values),
        targets=space.training_targets,
        weights=weights.astype(np.float32),
        origin=encoder_inputs(model, space.origin[None])[0],
        sizes=None if model.target is None else (1 / weights).astype(np.float32),
    )

    held, checks = np.zeros(len(train), bool), None
    if given is None:
        held = weighting.validation_mask(train, span.coordinates, recipe.validation_fraction)
        held &= np.sum(~held) >= model.n_clusters
        checks = everything[held] if held.any() else None
    else:
        weights = np.ones(len(given))
        if model.target is not None:
            weights = _relative_weights(model, _distances(given.values, model.target, span), typical, recipe)
        checks = Examples(
            encoder_inputs(model, given.values),
            space.targets(given.values),
            weights.astype(np.float32),
            everything.origin,
        )
    return Problem(model, recipe, seed, train, space, everything, held, checks, 100 * space.unit / typical)


def encoder_inputs(model: PolytopicAutoencoder, values: Array) -> np.ndarray:
    return model.standardize(samplers.sample(model.sampler, values)).numpy()


def _adopt(model: PolytopicAutoencoder, train: Snapshots) -> Span:
    """The span of the training set, which the model has already if it was sized on it."""
    span = model.span
    if span is not None and span.values is train.values and span.mass is train.mass:
        return span
    span = span_of(train)
    sizing.check_training_set(span, model.n_clusters)
    if not sizing.has_units(model):
        sizing.take_units(model, train.domain, span)
    sizing.remember(model, train.domain, span)
    return span


def _checked_validation(model: PolytopicAutoencoder, validation: Snapshots) -> Snapshots:
    if isinstance(validation, tuple):  # Keras's (v, v)
        validation = validation[0]
    data = model.as_snapshots(validation)
    if not len(data):
        raise InputError("validation_data holds no snapshots")
    return data


def _distances(values: Array, state: np.ndarray, span: Span) -> np.ndarray:
    return np.sqrt(passes.squared_distances(values, state, span.mass))


def _relative_weights(
    model: PolytopicAutoencoder, sizes: np.ndarray, typical: float, recipe: Recipe
) -> np.ndarray:
    """The weights that make the loss a mean of relative errors. The paper's loss has none."""
    if model.target is not None:
        return 1 / np.maximum(sizes / typical, weighting.LEAST_DISTANCE_TO_TARGET)
    if not recipe.fast:
        return np.ones(len(sizes))
    weights = 1 / np.maximum(sizes / typical, weighting.LEAST_NORM)
    return weights / weights.mean()


def _choose_space(model: PolytopicAutoencoder, span: Span, weights: np.ndarray, recipe: Recipe) -> Space:
    if not recipe.fast:
        return FullSpace(model, span)
    return SpanSpace(model, span, weights) if model.decoder.trainable_weights else FrozenSpace(model, span)
