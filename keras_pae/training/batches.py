"""The batches of a stage. Those of an epoch depend on its seed alone, so a run can resume."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import tensorflow as tf

from keras_pae.training.examples import BY_ROW, CHUNK, Examples, Mixup
from keras_pae.training.problem import Problem
from keras_pae.training.routes import Route
from keras_pae.training.vertices import ROWS_PER_VERTEX, WIDE_ROWS_PER_VERTEX

Batch = dict[str, Any]

BATCH_SIZE, PLAIN_BATCH_SIZE = 256, 64
COSTLY_BATCH_SIZE = 32  # where a step runs the encoder's body, or a loss at full size
POOL_SIZE, WIDE_POOL_SIZE, COSTLY_POOL_SIZE = 8192, 16384, 2048  # mixed examples that are drawn beforehand
BATCH_VALUES = 2**22  # numbers in a batch of full states that is evaluated
WARM_UP = 0.04  # of a cycle's steps


def schedule(steps: int) -> np.ndarray:
    """The factor on the learning rate at each step: a short warm-up, then a cosine down to zero."""
    done = np.arange(steps) / max(steps, 1)
    warm = np.minimum((np.arange(steps) + 1) / max(WARM_UP * steps, 1), 1)
    return (warm * (1 + np.cos(np.pi * done)) / 2).astype(np.float32)


@dataclass(frozen=True)
class Source:
    """Snapshots with their mixup, which batches are drawn from."""

    examples: Examples
    mixup: Mixup
    route: Route
    seed: int

    @cached_property
    def pool(self) -> Examples:
        """The snapshots, or a fixed sample of their mixes, as the route has prepared them."""
        route, random = self.route, np.random.default_rng(self.seed)
        if not self.mixup:
            return route.prepare(self.examples)
        size = COSTLY_POOL_SIZE if route.runs_body else WIDE_POOL_SIZE if self.mixup.is_wide else POOL_SIZE
        if route.mixes_after_preparing():
            return route.prepare(self.examples).mixed(size, self.mixup, random)
        return route.prepare(self.examples.mixed(size, self.mixup, random))

    def draw(self, steps: int, size: int, random: np.random.Generator) -> tuple[Examples, np.ndarray]:
        """Examples, and the rows (steps, size) of them that make up each batch."""
        if self.mixup and self.route.runs_body:  # nothing is cached, so every mix can be a new one
            rows = np.arange(steps * size).reshape(-1, size)
            return self.examples.mixed(rows.size, self.mixup, random), rows
        pool = self.pool
        if len(pool) < size:  # repeat the set to fill a batch, with weights that give each example its due
            repeated = np.arange(size) % len(pool)
            shares = size / (len(pool) * np.bincount(repeated)[repeated])
            pool = replace(pool[repeated], weights=(pool.weights[repeated] * shares).astype(np.float32))
        passes = [random.permutation(len(pool)) for _ in range(math.ceil(steps * size / len(pool)))]
        return pool, np.concatenate(passes)[: steps * size].reshape(-1, size)


class Feed:
    """Holds an epoch's examples in variables, so that one traced step serves every epoch and every trial.

    Attributes:
        steps: Of an epoch.
        size: Of a batch.
    """

    def __init__(self, problem: Problem, route: Route, anchored: bool, n_vertices: int) -> None:
        self.problem, self.route, self.anchored, self.n_vertices = problem, route, anchored, n_vertices
        recipe = problem.recipe
        costly = route.runs_body or problem.compiled.loss is not None
        usual = PLAIN_BATCH_SIZE if not recipe.fast else COSTLY_BATCH_SIZE if costly else BATCH_SIZE
        self.size = recipe.batch_size or usual
        self.steps = math.ceil(len(problem.train) / self.size)
        if recipe.fast:
            self.steps = route.steps if costly else max(self.steps, route.steps)
        self._examples: Examples | None = None
        self._held: dict[str, tf.Variable] = {}

    def start_epoch(self, source: Source, rates: np.ndarray, epoch: int) -> None:
        """Line up one batch for each factor on the learning rate."""
        forgetting = 1.0  # the share of the vertices' equations that a batch replaces
        if source.mixup or len(source.examples) > self.size:
            memory = WIDE_ROWS_PER_VERTEX if source.mixup.is_wide else ROWS_PER_VERTEX
            forgetting = min(1.0, self.size / (memory * self.n_vertices))
        examples, rows = source.draw(self.steps, self.size, np.random.default_rng((source.seed, epoch)))
        arrays: dict[str, Any] = {"rows": rows, "rates": rates, "forgetting": np.float32(forgetting)}
        if examples is not self._examples:
            self._examples, arrays = examples, arrays | _columns(examples) | {"origin": examples.origin}
        for name, values in arrays.items():
            if name in self._held:
                self._held[name].assign(values)
            else:
                shape = (None, *values.shape[1:]) if name in BY_ROW else values.shape
                self._held[name] = tf.Variable(values, trainable=False, shape=shape)

    def batch(self, step: Any) -> Batch:
        """One of the batches that `start_epoch` has lined up."""
        held, rows = self._held, tf.gather(self._held["rows"], step)
        batch = {name: tf.gather(held[name], rows) for name in BY_ROW if name in held}
        batch |= {"rate": tf.gather(held["rates"], step), "forgetting": held["forgetting"]}
        return self._completed(batch, held["origin"], self.problem.everything.snapshots)

    def in_order(self, examples: Examples, states: bool = True) -> Iterator[Batch]:
        """Prepared examples, each once, in batches that fit in memory."""
        examples = examples if states else replace(examples, snapshots=None)
        rows = CHUNK if self.route.runs_body else WIDE_POOL_SIZE
        if examples.snapshots is not None or not self.problem.recipe.fast:
            rows = int(np.clip(BATCH_VALUES // self.problem.model.state_size, 1, CHUNK))
        for start in range(0, len(examples), rows):
            batch = tf.nest.map_structure(tf.constant, _columns(examples[start : start + rows]))
            yield self._completed(batch, examples.origin, examples.snapshots)

    def _completed(self, batch: Batch, origin: Any, snapshots: Any) -> Batch:
        """Add the target state's input, and the full states if the user's loss or metrics need them."""
        if self.anchored:
            batch["inputs"] = tf.concat([batch["inputs"], origin[None]], axis=0)
        if snapshots is not None:
            centre = self.problem.space.origin.astype(np.float32)
            deviations = tf.gather(snapshots, batch["sources"]) - centre
            batch["states"] = centre + tf.reduce_sum(batch["shares"][:, :, None] * deviations, axis=1)
        return batch


def _columns(examples: Examples) -> dict[str, np.ndarray]:
    unused = ("sources", "shares") if examples.snapshots is None else ()
    return {name: getattr(examples, name) for name in BY_ROW if name not in unused}
