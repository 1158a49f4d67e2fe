"""The costly part of the encoder, which light steps run only once for each example."""

from dataclasses import replace
from typing import Any

import keras
import numpy as np

from keras_pae.model import PolytopicAutoencoder
from keras_pae.training.examples import Examples


class Reducer:
    """A reduced input is the shortcut's modes, followed by the logits of the encoder's body."""

    def __init__(self, model: PolytopicAutoencoder) -> None:
        self.head, self.shortcut = model.encoder.get_layer("head"), model.encoder.get_layer("shortcut")
        self.body = keras.Model(model.encoder.input, self.head.output)

    def has_body(self) -> bool:
        return bool(self.head.kernel.numpy().any())

    def is_linear(self) -> bool:
        """Whether the encoder's logits are linear in its input, as stage 1 makes those of a new one."""
        return not (self.has_body() or self.shortcut.last_kernel.numpy().any())

    def reduce(self, inputs: Any) -> Any:
        return keras.ops.concatenate([self.shortcut.modes(inputs), self.body(inputs)], axis=1)

    def reduced(self, examples: Examples) -> Examples:
        """The examples with reduced inputs. A body that has no effect is not run."""
        both = replace(examples, inputs=np.concatenate([examples.inputs, examples.origin[None]]))
        if self.has_body():
            inputs = both.map(self.reduce)
        else:
            modes = both.inputs.reshape(len(both), -1) @ self.shortcut.projection.numpy()
            inputs = np.hstack([modes, np.tile(self.head.bias.numpy(), (len(both), 1))])
        return replace(examples, inputs=inputs[:-1], origin=inputs[-1])
