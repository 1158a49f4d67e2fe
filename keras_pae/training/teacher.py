"""Knowledge distillation for an encoder without a shortcut.

Alone, convolutions are slow to find a good layout of the codes, and are rough between the snapshots. A small
network on POD coordinates finds a smooth layout in seconds, so one is trained first and lends its codes.
"""

from collections.abc import Callable
from typing import Any

import tensorflow as tf

from keras_pae.model import networks
from keras_pae.training.batches import Source
from keras_pae.training.examples import Mixup
from keras_pae.training.phases import Phase
from keras_pae.training.stage_model import StageModel
from keras_pae.training.trials import stand_in
from keras_pae.training.vertices import LEAST_ERROR

WEIGHT = 10.0  # turns a distance between codes into a loss; two vertices can lie about this far apart


def train_teacher(stage: StageModel, mixup: Mixup, epochs: int) -> Callable[[Any, Any], Any]:
    """A term for the stage's objective, of a batch's inputs and its codes. The stage is not changed."""
    teacher = stand_in(stage)
    source = Source(stage.problem.train, mixup, teacher.route, stage.problem.seed)
    Phase(source, epochs).run(teacher)
    encode = networks.without_unused_body(teacher.route.encoder)
    factor = WEIGHT / max(teacher.loss_on(source.pool), LEAST_ERROR)  # as the objective is relative too

    def distance(inputs: Any, latent: Any) -> Any:
        squares = tf.reduce_sum(tf.square(latent - tf.stop_gradient(encode(inputs))), axis=1)
        return factor * tf.reduce_mean(tf.sqrt(squares + LEAST_ERROR**2))

    return distance
