"""What each stage does before, in and after its `fit` call."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import keras
import numpy as np

from keras_pae._support.files import PathLike
from keras_pae._support.progress import progress_bar
from keras_pae.errors import DivergenceError
from keras_pae.training import labels, warm_start
from keras_pae.training.callbacks import TOLERANCE, Progress, Watch
from keras_pae.training.checkpoint import StageCheckpoint
from keras_pae.training.examples import Examples
from keras_pae.training.graphs import released_graphs
from keras_pae.training.problem import Problem
from keras_pae.training.recipe import STAGES
from keras_pae.training.stage_models import CaeModel, ClusterModel, JointModel, StageModel

TITLES = ("stage 1, CAE", "stage 2, clusters", "stage 3, fine-tuning")
BLENDS_FOR_SOLVING = 6144


@dataclass
class Procedure:
    """Runs stages on one problem."""

    problem: Problem
    verbose: bool = False
    checkpoint: PathLike | None = None

    @released_graphs()
    def run(
        self, index: int, epochs: int, callbacks: Sequence[keras.callbacks.Callback]
    ) -> dict[str, list[float]]:
        """Run stage 0, 1 or 2, and return its history. If it fails, the model stays as it was."""
        model, watch = self.problem.model, Watch()
        self._index, self._epochs, self._callbacks, self._watch = index, epochs, callbacks, watch
        before = model.get_weights()
        try:
            (self._cae, self._clusters, self._fine_tune)[index]().commit()
            if not all(np.isfinite(weight).all() for weight in model.get_weights()):
                raise DivergenceError("the weights diverged; lower the learning rate")
        except BaseException:
            model.set_weights(before)
            raise
        model.stage = index + 1
        return watch.history

    def _cae(self) -> StageModel:
        problem, model = self.problem, self.problem.model
        if model.stage == 0:
            warm_start.initialize(model, problem.seed)
        if problem.recipe.fast:
            stage = CaeModel(
                problem, warm_start.enclosing_simplex(problem.train, model.latent_dim, problem.radius)
            )
        else:
            stage = CaeModel(problem, problem.space.read_vertices()[: model.latent_dim])
        self._fit(stage, problem.train, problem.validation, problem.blend)
        return self._best_cae() if problem.recipe.fast else stage

    def _clusters(self) -> StageModel:
        problem, model = self.problem, self.problem.model
        vertices = problem.space.read_vertices()
        latent = problem.train.map(model.encoder)
        model.centroids.assign(
            labels.find_centroids(latent, problem.train.weights, model.n_clusters, problem.seed)
        )
        centroids = model.centroids.numpy()
        warm_start.standardize_latent(model.clustering, latent)
        if problem.recipe.fast:
            warm_start.aim_clustering(model.clustering, latent, centroids)

        chosen = labels.pseudo_labels(latent, centroids)
        train = replace(problem.train, inputs=np.hstack([chosen, latent]))[chosen.sum(axis=1) > 0]
        validation = problem.validation
        if validation is not None:
            latent = validation.map(model.encoder)
            validation = replace(
                validation, inputs=np.hstack([labels.nearest_labels(latent, centroids), latent])
            )
        # A cluster's decoder leans on the CAE's, which an empty cluster simply keeps.
        stage = ClusterModel(problem, vertices, vertices if problem.recipe.fast else None)
        if stage.solver is not None:
            stage.solver.ridge = max(problem.ridge, 1e-4)
        stage.solve_vertices(train)
        self._fit(stage, train, validation, blend=0.0)
        return stage

    def _fine_tune(self) -> StageModel:
        problem, model = self.problem, self.problem.model
        train, validation = (part and self._labelled(part) for part in (problem.train, problem.validation))
        assert train is not None
        vertices = problem.space.read_vertices()
        stage = JointModel(problem, vertices, 0 * vertices if problem.recipe.fast else None)
        stage.solve_vertices(self._sample(problem.train, small=True))
        if not problem.recipe.fast or validation is None:
            self._fit(stage, train, validation, problem.blend)
            stage.solve_vertices(self._sample(problem.everything))
            return stage

        cae = self._best_cae()
        cae_loss, start = cae.error(validation), model.encoder.get_weights()
        self._fit(stage, train, validation, problem.blend)
        final: StageModel = stage
        if stage.error(validation) > (1 + TOLERANCE) * cae_loss:
            model.encoder.set_weights(start)
            model.notes += (
                "fine-tuning overfitted the training set: the model keeps its CAE, with one set of vertices",
            )
            final = cae
        final.solve_vertices(self._sample(problem.everything))
        return final

    def _fit(self, stage: StageModel, train: Examples, validation: Examples | None, blend: float) -> None:
        problem, recipe, watch, index = self.problem, self.problem.recipe, self._watch, self._index
        steps = problem.steps_per_epoch
        stage.prepare(
            recipe.fine_tune_learning_rate if index == 2 else recipe.learning_rate, steps * self._epochs
        )
        callbacks = [watch, *self._callbacks]
        if self.checkpoint is not None:
            callbacks.insert(1, StageCheckpoint(self.checkpoint, STAGES[index], watch))
            callbacks[1].restore(stage)
        if watch.epochs_done < self._epochs:
            with progress_bar(f"{TITLES[index]:<20}", self._epochs, enabled=self.verbose) as update:
                stage.fit(
                    train.batches(
                        problem.batch_size, blend, (problem.seed, index), steps * watch.epochs_done
                    ),
                    validation_data=None if validation is None else validation.once(),
                    initial_epoch=watch.epochs_done,
                    epochs=self._epochs,
                    steps_per_epoch=steps,
                    callbacks=[Progress(update, problem.percent), *callbacks],
                    shuffle=False,
                    verbose=0,
                )
        if recipe.fast and validation is not None and watch.best_weights:
            _go_back_if_overfitted(stage, watch, validation)

    def _best_cae(self) -> StageModel:
        """The encoder as it stands, with the r vertices that suit it best."""
        zeros = np.zeros((self.problem.model.latent_dim, self.problem.train.targets.shape[1]))
        cae = CaeModel(self.problem, zeros, zeros)
        cae.solve_vertices(self.problem.train)
        return cae

    def _sample(self, examples: Examples, small: bool = False) -> Examples:
        """What the vertices are solved on: the examples, or blends of them if those are trained on."""
        if not self.problem.blend or not self.problem.recipe.fast:
            return examples
        return examples.blended(
            self.problem.blend, BLENDS_FOR_SOLVING // (6 if small else 1), (self.problem.seed, 3)
        )

    def _labelled(self, examples: Examples) -> Examples:
        return replace(
            examples,
            labels=labels.pseudo_labels(
                examples.map(self.problem.model.encoder), self.problem.model.centroids.numpy()
            ),
        )


def _go_back_if_overfitted(stage: StageModel, watch: Watch, validation: Examples) -> None:
    """Restore the best epoch if it wins on most validation snapshots, and not just on a stray few."""
    errors, last = stage.errors(validation), stage.get_weights()
    if np.average(errors, weights=validation.weights) > (1 + TOLERANCE) * watch.best_loss:
        stage.set_weights(watch.best_weights)
        if np.median(stage.errors(validation) - errors) > 0:
            stage.set_weights(last)
