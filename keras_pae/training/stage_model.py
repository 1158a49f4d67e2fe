"""The Keras model that a stage's `fit` runs on."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_pae.layers import KroneckerConvexDecoder
from keras_pae.losses import ClusteringLoss
from keras_pae.model import sizing
from keras_pae.model.networks import DTYPE
from keras_pae.training.examples import CHUNK, Blend, Examples
from keras_pae.training.problem import Problem

PLAIN_BATCH_SIZE = 64


class StageModel(keras.Model):
    """What a callback sees as `self.model`. Saving it saves the whole autoencoder as it stands.

    It shares the autoencoder's networks, skips its fixed layers, and has vertices of its own in the problem's
    space. As it is, it trains in the paper's way: by Keras's own steps, with Adam.
    """

    def __init__(self, problem: Problem, vertices: np.ndarray) -> None:
        super().__init__(dtype=DTYPE)
        self.problem, size = problem, problem.model.latent_dim
        learns = not problem.recipe.fast and self.moves_vertices
        self.decoder = KroneckerConvexDecoder(vertices.shape[1], "zeros", trainable=learns, dtype=DTYPE)
        self.decoder.build([(None, len(vertices) // size), (None, size)])
        self.decoder.vertices.assign(vertices)
        self.built = True

    @property
    def moves_vertices(self) -> bool:
        return bool(self.problem.model.decoder.trainable_weights)

    @property
    def trainable_weights(self) -> list[Any]:
        return self._in_use(super().trainable_weights)

    def get_state(self) -> list[np.ndarray]:
        """A copy of all that the next steps depend on."""
        return [variable.numpy() for variable in self._stateful()] + [array.copy() for array in self.arrays()]

    def set_state(self, state: Sequence[np.ndarray]) -> None:
        variables = self._stateful()
        for variable, value in zip(variables, state, strict=False):
            variable.assign(value)
        for array, value in zip(self.arrays(), state[len(variables) :], strict=True):
            array[...] = value

    def arrays(self) -> Sequence[np.ndarray]:
        """The part of the state that is not held in variables."""
        return ()

    def prepare(self, learning_rate: float, epochs: int) -> None:
        """Compile the model."""
        recipe, loss = self.problem.recipe, self.problem.space.loss
        losses: dict[str, Any] = {"loss": loss}
        if self.problem.everything.labels is not None:
            losses["loss"] = {"reconstruction": loss, "clustering": ClusteringLoss(dtype=DTYPE)}
            losses["loss_weights"] = {"reconstruction": 1.0, "clustering": recipe.clustering_weight}
        optimizer = keras.optimizers.Adam(learning_rate, weight_decay=recipe.weight_decay or None)
        self.compile(optimizer, **losses, jit_compile=False, auto_scale_loss=False)
        optimizer.build(self.trainable_weights)
        self._batch_size = recipe.batch_size or PLAIN_BATCH_SIZE

    def fit_arguments(self, train: Examples, validation: Examples | None, stage: int) -> dict[str, Any]:
        """Take the examples, and return what `fit` needs beside the batches."""
        self._train, self._seed = train, (self.problem.seed, stage)
        checks = None
        if validation is not None:
            checks = tf.data.Dataset.from_tensor_slices(validation.for_keras()).batch(CHUNK)
        steps = math.ceil(len(self.problem.train) / self._batch_size)
        return {"steps_per_epoch": steps, "validation_data": checks}

    def batches(self, first_step: int) -> Any:
        """Endless batches for `fit`, from this step on."""

        def drawn() -> Iterator[Any]:
            blend, step = self.batch_blend(), first_step
            while True:
                yield self._train.draw(self._batch_size, blend, self._seed, step).for_keras()
                step += 1

        return drawn()

    def batch_blend(self) -> Blend:
        return Blend.of(self.problem.recipe)

    def train_step(self, data: Any) -> Any:
        """A stage whose weights are all frozen only measures."""
        return super().train_step(data) if self.trainable_weights else self.test_step(data)

    def commit(self) -> None:
        """Hand the vertices to the autoencoder. A CAE's serve every cluster, so that α has no effect."""
        if self.moves_vertices:
            model, vertices = self.problem.model, self.decoder.vertices.numpy()
            copies = model.n_clusters * model.latent_dim // len(vertices)
            self.problem.space.write_vertices(np.tile(vertices, (copies, 1)))
            sizing.pin_target(model)

    def save(self, *args: Any, **kwargs: Any) -> None:
        self.commit()
        self.problem.model.save(*args, **kwargs)

    def save_weights(self, *args: Any, **kwargs: Any) -> None:
        self.commit()
        self.problem.model.save_weights(*args, **kwargs)

    def load_weights(self, *args: Any, **kwargs: Any) -> None:
        self.problem.model.load_weights(*args, **kwargs)
        self.decoder.vertices.assign(self.problem.space.read_vertices()[: self.decoder.vertices.shape[0]])

    def _stateful(self) -> list[Any]:
        return [*self._in_use(self.weights), *self.optimizer.variables]

    def _in_use(self, weights: list[Any]) -> list[Any]:
        """Without those of a closed shortcut, so that the paper's recipe trains the paper's architecture."""
        shortcut = self.problem.model.encoder.get_layer("shortcut")
        with tf.init_scope():
            unused = set() if shortcut.is_open else set(map(id, shortcut.weights))
        return [weight for weight in weights if id(weight) not in unused]
