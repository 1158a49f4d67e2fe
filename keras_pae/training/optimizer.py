"""Adam for short runs on small networks."""

import math
from typing import Any

import keras
import tensorflow as tf

WARM_UP = 0.04


class ScheduledAdam(keras.optimizers.Adam):
    """Adam with warm-up and cosine decay over `steps`, in one fused kernel a weight.

    The schedule is a factor on `learning_rate`, which stays a number that callbacks can change.
    """

    def __init__(self, learning_rate: float, steps: int, weight_decay: float) -> None:
        super().__init__(learning_rate, beta_2=0.99, epsilon=1e-8)
        self.steps, self.kernel_decay = max(steps, 1), weight_decay

    def decay(self) -> Any:
        """Falls from one to zero."""
        return 0.5 + 0.5 * tf.cos(math.pi * tf.minimum(tf.cast(self.iterations, tf.float32) / self.steps, 1))

    def _backend_update_step(self, grads: Any, trainable_variables: Any, learning_rate: Any) -> None:
        step = tf.cast(self.iterations + 1, tf.float32)
        rate = learning_rate * self.decay() * tf.minimum(step / (WARM_UP * self.steps), 1)
        shared = {"beta1_power": self.beta_1**step, "beta2_power": self.beta_2**step, "lr": rate}
        shared |= {"beta1": self.beta_1, "beta2": self.beta_2, "epsilon": self.epsilon}
        for gradient, variable in zip(grads, trainable_variables, strict=True):
            index = self._get_variable_index(variable)
            if self.kernel_decay and variable.ndim > 1:
                variable.assign(variable * (1 - rate * self.kernel_decay))
            m, v = self._momentums[index].value.handle, self._velocities[index].value.handle
            tf.raw_ops.ResourceApplyAdam(var=variable.value.handle, m=m, v=v, grad=gradient, **shared)
