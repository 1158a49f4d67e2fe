"""What the three stages share: a model with its data, in the coordinates of training."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import tensorflow as tf

from keras_pae._support.checks import whole
from keras_pae.analysis import passes
from keras_pae.analysis.span import Span, span_of
from keras_pae.data import Snapshots
from keras_pae.data.holdout import validation_mask
from keras_pae.data.lazy import Array
from keras_pae.errors import InputError
from keras_pae.model import PolytopicAutoencoder, samplers, sizing
from keras_pae.model.arrays import collect
from keras_pae.training import compiling, diagnosis, weighting
from keras_pae.training.examples import Examples
from keras_pae.training.recipe import Recipe
from keras_pae.training.spaces import FrozenSpace, FullSpace, Space, SpanSpace

LEAST_FOR_VALIDATION = 20  # snapshots


@dataclass(frozen=True)
class Problem:
    """A model with its data.

    Attributes:
        compiled: The user's optimizer, loss and metrics.
        everything: The training set as examples.
        held: True for those of them that are held out for validation.
        validation: Those, or the user's validation data, or None.
        typical: The mean size of a training snapshot, which its error is relative to.
    """

    model: PolytopicAutoencoder
    recipe: Recipe
    compiled: compiling.Compiled
    seed: int
    space: Space
    everything: Examples
    held: np.ndarray
    validation: Examples | None
    typical: float

    @property
    def train(self) -> Examples:
        """The examples that are not held out."""
        return self.everything[~self.held] if self.held.any() else self.everything

    @property
    def percent(self) -> float | None:
        """Turns the M-norm loss into roughly a relative error in percent. None for another loss."""
        return 100 * self.space.unit / self.typical if self.compiled.loss is None else None

    @property
    def small_variables(self) -> list[Any]:
        """All that the stages change, but for the vertices."""
        return [*self.model.encoder.weights, *self.model.clustering.weights, self.model.centroids]

    def examples(self, inputs: Snapshots, targets: Snapshots, factors: Any = None) -> Examples:
        """Examples to evaluate on. Their errors are absolute, unless the model has a target state."""
        model, weights = self.model, np.ones(len(targets))
        if model.target is not None and self.compiled.loss is None:
            sizes = _distances(targets.values, model.target, self.space.span)
            weights = _relative_weights(model, sizes, self.typical, self.recipe)
        return Examples.of(
            _full_states(targets, self.compiled),
            encoder_inputs(model, inputs.values),
            self.space.targets(targets.values),
            weights if factors is None else weights * np.asarray(factors),
            origin=self.everything.origin,
        )


def prepare(
    model: PolytopicAutoencoder, train: Any, validation: Any, recipe: Recipe, seed: int, **chosen: Any
) -> Problem:
    """Check the arguments, make `train` the model's training set, and turn the snapshots into examples.

    `chosen` holds the user's optimizer, loss and metrics.
    """
    if not isinstance(train, Snapshots | tf.data.Dataset):
        raise InputError(
            f"the training data must be Snapshots or a tf.data.Dataset, but is of type {type(train).__name__}"
        )
    seed, train = whole("seed", seed, 0), as_snapshots(model, train)
    given = None if validation is None else as_snapshots(model, validation)
    if given is not None and not len(given):
        raise InputError("validation_data holds no snapshots")
    compiled = compiling.choose(model, recipe, train.mass, **chosen)
    span = _adopt(model, train)
    model.notes = (*diagnosis.notes_on(train, span, recipe), *filter(None, [compiled.note]))

    sizes = span.norms if model.target is None else _distances(train.values, model.target, span)
    weights = np.ones(len(train))
    if compiled.loss is None:
        weights = _relative_weights(model, sizes, sizes.mean(), recipe)
    if recipe.recency:
        weights = weights * weighting.recency_factors(train)
    space = _choose_space(model, span, weights, recipe)
    everything = Examples.of(
        _full_states(train, compiled),
        encoder_inputs(model, train.values),
        space.training_targets,
        weights,
        origin=encoder_inputs(model, space.origin[None])[0],
        keeps_sizes=model.target is not None,
    )

    held = np.zeros(len(train), bool)
    if given is None and len(train) >= LEAST_FOR_VALIDATION and recipe.validation_fraction:
        held = validation_mask(train, recipe.validation_fraction, points=span.coordinates)
        held &= np.sum(~held) >= model.n_clusters
    checks = everything[held] if held.any() else None
    problem = Problem(model, recipe, compiled, seed, space, everything, held, checks, sizes.mean())
    return problem if given is None else replace(problem, validation=problem.examples(given, given))


def as_snapshots(model: PolytopicAutoencoder, data: Any) -> Snapshots:
    """Snapshots, an array of states, Keras's pair (v, v), or a `tf.data.Dataset` of those."""
    return model.as_snapshots(collect(data[0] if isinstance(data, tuple) else data))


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


def _full_states(data: Snapshots, compiled: compiling.Compiled) -> tf.Tensor | None:
    needed = compiled.loss is not None or compiled.metrics
    return tf.constant(np.asarray(data.values[:], np.float32)) if needed else None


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
