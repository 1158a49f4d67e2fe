"""Everything that the three stages share: the data in training coordinates, and the settled recipe."""

import math
from dataclasses import replace

import numpy as np

from keras_pae._support.checks import whole
from keras_pae.analysis.baseline import Baseline
from keras_pae.analysis.measures import mean_error, relative
from keras_pae.analysis.span import span_of
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.model import PolytopicAutoencoder, check_training_set, samplers
from keras_pae.training import diagnosis
from keras_pae.training.examples import Examples
from keras_pae.training.mirror import mirror_images
from keras_pae.training.recipe import Recipe
from keras_pae.training.spaces import FullSpace, SpanSpace

STEPS = {"conv": (320, 32, 1600), "modal": (800, 48, 6400)}
PLAIN_EPOCHS = (300, 100, 200)
LEAST_STEPS_PER_EPOCH = 16
NOVEL_ABOVE = 0.5
BLEND = 1.0


class Problem:
    """A model with its data.

    Attributes:
        everything: The whole training set.
        train: The part of it that gradients see.
        validation: The rest, or the user's validation data, or None.
        radius: The norm that no vertex may pass.
        percent: Turns a loss into roughly a relative error in percent.
    """

    def __init__(
        self,
        model: PolytopicAutoencoder,
        train: Snapshots,
        validation: Snapshots | None,
        recipe: Recipe,
        seed: int,
    ) -> None:
        if not isinstance(train, Snapshots):
            raise InputError(f"the training data must be Snapshots, but is of type {type(train).__name__}")
        check_training_set(model.as_snapshots(train), model.n_clusters)
        self.model, self.recipe, self.seed = model, recipe, whole("seed", seed, 0)
        span = span_of(train)
        self.space = (SpanSpace if recipe.fast else FullSpace)(model, train)
        self.radius = (
            (recipe.max_spread or max(4.8, 0.6 * model.latent_dim)) * span.distances.max() / self.space.unit
        )
        self.percent = 100 * self.space.unit / span.norms.mean()

        recency = (
            diagnosis.settles(span.coordinates, train.times) if recipe.recency is None else recipe.recency
        )
        self.blend = (
            BLEND * (diagnosis.novelty(span.coordinates) > NOVEL_ABOVE)
            if recipe.blend is None
            else recipe.blend
        )
        ridge, batch_size = (1e-4, 64) if self.blend else (2e-6, 32)  # blends are noisy targets
        self.ridge, self.batch_size = recipe.ridge or ridge, recipe.batch_size or batch_size
        weights = diagnosis.importance(span.norms, recency) if recipe.fast or recency else np.ones(len(train))
        self.everything = Examples(self._inputs(train), self.space.training_targets, weights)
        held = np.zeros(len(train), bool)
        held[diagnosis.validation_rows(weights, recipe.validation_fraction, ends=self.blend > 0.5)] = (
            validation is None
        )
        held &= np.sum(~held) >= model.n_clusters
        self.validation = self.everything[held] if held.any() else None
        if validation is not None:
            self.validation = self._held_out(validation)
        images = mirror_images(train) if self.blend and recipe.mirror and recipe.fast else None
        if images is not None:
            self.everything += replace(self._held_out(images), weights=weights)
        self.train = self.everything[~np.resize(held, len(self.everything))]

        self.steps_per_epoch = math.ceil(np.sum(~held) / self.batch_size)
        self.epochs = recipe.epochs or PLAIN_EPOCHS
        if recipe.fast:
            self.steps_per_epoch = max(self.steps_per_epoch, LEAST_STEPS_PER_EPOCH)
            self.epochs = recipe.epochs or [
                math.ceil(n / self.steps_per_epoch) for n in STEPS[model.encoder_kind]
            ]

        notes = []
        if recency:
            notes.append(
                "the trajectory settles into a repeating motion: late snapshots count up to 41 times more"
            )
        if self.blend:
            notes.append("the snapshots do not recur: training on blends of them, against overfitting")
        if diagnosis.drifts(span.coordinates):
            notes.append("the data ends while still moving to new states: later ones may leave the polytope")
        if images is not None:
            notes.append("the flow is mirror-symmetric on average: training on mirror images too")
        if recipe.fast and span.truncated:
            dropped = 100 * mean_error(relative(span.outside, span.norms))
            notes.append(
                f"the span is truncated to {span.rank} modes, which drops {dropped:.2g} % of the state"
            )
        model.notes = tuple(notes)
        model.domain, model.baseline = train.domain, Baseline.of(span, model.latent_dim)

    def _inputs(self, data: Snapshots) -> np.ndarray:
        return self.model.standardize(samplers.sample(self.model.sampler, data)).numpy()

    def _held_out(self, validation: Snapshots) -> Examples:
        if isinstance(validation, tuple):  # Keras's (v, v)
            validation = validation[0]
        data = self.model.as_snapshots(validation)
        if not len(data):
            raise InputError("validation_data holds no snapshots")
        return Examples(self._inputs(data), self.space.targets(data), np.ones(len(data)))
