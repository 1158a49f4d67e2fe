"""What a callback sees as `self.model`: a stage that answers as the whole autoencoder would."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import h5py
import numpy as np
import tensorflow as tf
from keras.callbacks import CallbackList

from keras_pae.training.problem import as_snapshots
from keras_pae.training.stage_model import LOSS_NAMES, StageModel

STATE_GROUP = "training_stage"  # of a weights file; Keras passes over a group that it does not know


class LiveModel(StageModel):
    """Predicts, evaluates and saves as the autoencoder, whose vertices it brings up to date first.

    Public attributes that a Keras model lacks, such as `encode` and `vertices`, are the autoencoder's too.

    Attributes:
        restores: How often a callback has put other weights in.
    """

    restores = 0

    def hand_over(self) -> None:
        """Give the vertices to the problem's space. A CAE's serve every cluster, so that α has no effect."""
        if self.moves_vertices:
            model, vertices = self.problem.model, self.points.numpy()
            copies = model.n_clusters * model.latent_dim // len(vertices)
            self.problem.space.vertices = np.tile(vertices, (copies, 1))

    def autoencoder(self) -> Any:
        """The user's model, as it stands after the last step."""
        self.hand_over()
        self.problem.space.write_vertices(often=True)
        return self.problem.model

    def __getattr__(self, name: str) -> Any:
        problem = vars(self).get("problem")
        if problem is None or name.startswith("_") or not hasattr(self.__dict__.get("feed"), "steps"):
            raise AttributeError(name)
        if name in vars(type(problem.model)) or name in vars(problem.model):
            return getattr(self.autoencoder(), name)
        raise AttributeError(f"{type(problem.model).__name__} has no attribute {name!r}")

    def call(self, inputs: Any) -> Any:
        with tf.init_scope():
            model = self.autoencoder()
        return model(inputs)

    def predict(self, *args: Any, **kwargs: Any) -> Any:
        return self.autoencoder().predict(*args, **kwargs)

    def predict_on_batch(self, x: Any) -> Any:
        return self.autoencoder().predict_on_batch(x)

    def evaluate(
        self,
        x: Any = None,
        y: Any = None,
        batch_size: int | None = None,
        verbose: Any = "auto",
        sample_weight: Any = None,
        steps: int | None = None,
        callbacks: Any = None,
        return_dict: bool = False,
        **kwargs: Any,
    ) -> Any:
        """The losses and metrics on snapshots, in the units of the logs. One small pass needs no tracing."""
        examples = self.problem.validation
        if x is not self.placeholder or examples is None:
            inputs = as_snapshots(self.problem.model, x.take(steps) if steps else x)
            targets = inputs if y is None else as_snapshots(self.problem.model, y)
            examples = self.problem.examples(inputs, targets, sample_weight)
        if not isinstance(callbacks, CallbackList):
            callbacks = CallbackList(callbacks, model=self)
        self.reset_metrics()
        callbacks.on_test_begin()
        for number, batch in enumerate(self.feed.in_order(self.route.prepare(examples))):
            callbacks.on_test_batch_begin(number)
            self.test_step(batch)
            logs = {name: np.asarray(value).tolist() for name, value in self.get_metrics_result().items()}
            callbacks.on_test_batch_end(number, logs)
        callbacks.on_test_end(logs)
        if return_dict:
            return logs
        values = [logs["loss"], *(value for name, value in logs.items() if name not in LOSS_NAMES)]
        return values if len(values) > 1 else values[0]

    @cached_property
    def placeholder(self) -> tf.data.Dataset:
        """Stands in `fit` for the training and validation examples, which the stage holds itself."""
        options = tf.data.Options()
        options.autotune.enabled = False  # the end of `fit` would wait for its thread, for seconds
        return tf.data.Dataset.range(self.feed.steps).with_options(options)

    def to_json(self, **kwargs: Any) -> str:
        return self.problem.model.to_json(**kwargs)

    def save(self, *args: Any, **kwargs: Any) -> None:
        self.autoencoder().save(*args, **kwargs)

    def get_weights(self) -> list[np.ndarray]:
        return self.autoencoder().get_weights()

    def set_weights(self, weights: Sequence[np.ndarray]) -> None:
        self.problem.model.set_weights(weights)
        self._take_vertices()

    def save_weights(self, filepath: Any, *args: Any, **kwargs: Any) -> None:
        """The autoencoder's weights file. It also holds the stage's state, for `BackupAndRestore`."""
        self.autoencoder().save_weights(filepath, *args, **kwargs)
        if str(filepath).endswith(".h5") and "://" not in str(filepath):
            with h5py.File(filepath, "a") as file:
                group = file.require_group(STATE_GROUP)
                group.attrs["space"] = self.problem.space.fingerprint
                group.clear()
                group.update({str(index): value for index, value in enumerate(self.get_state())})

    def load_weights(self, filepath: Any, *args: Any, **kwargs: Any) -> None:
        model, stage = self.problem.model, self.problem.model.stage
        model.load_weights(filepath, *args, **kwargs)
        model.stage = stage
        self._take_vertices()
        if h5py.is_hdf5(filepath):
            with h5py.File(filepath) as file:
                group = file.get(STATE_GROUP)
                if group is not None and group.attrs["space"] == self.problem.space.fingerprint:
                    self.restore([group[str(index)][()] for index in range(len(group))])

    def restore(self, state: Sequence[np.ndarray]) -> bool:
        """Continue from a stored state, unless it is that of another stage or another optimizer."""
        fits = [np.shape(value) for value in state] == [np.shape(value) for value in self.get_state()]
        if fits:
            self.set_state(state)
            self.restores += 1
        return fits

    def _take_vertices(self) -> None:
        self.points.assign(self.problem.space.read_vertices()[: self.points.shape[0]])
        self.restores += 1
