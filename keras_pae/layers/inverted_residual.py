"""The encoder's building block."""

from typing import Any

import keras

from keras_pae._support.checks import whole, within


@keras.saving.register_keras_serializable("keras_pae")
class InvertedResidual(keras.layers.Layer):
    """A 1×1 expansion, a depthwise convolution and a linear 1×1 projection, without biases.

    The input is added to the output if they have the same shape, that is, without a stride or a change of
    channels. Maps (batch, H, W, C) to (batch, ⌈H / strides⌉, ⌈W / strides⌉, filters).

    Args:
        filters: Output channels.
        strides: The stride of the depthwise convolution.
        expansion: Inner channels over input channels.
        kernel_size: The side of the depthwise kernel.
        activation: Applied after the expansion and after the depthwise convolution.

    Example:
        >>> tuple(InvertedResidual(16, strides=2)(keras.ops.ones((1, 9, 12, 8))).shape)
        (1, 5, 6, 16)
    """

    def __init__(
        self,
        filters: int,
        strides: int = 1,
        expansion: float = 4.0,
        kernel_size: int = 3,
        activation: Any = "elu",
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.filters = whole("filters", filters, 1)
        self.strides = whole("strides", strides, 1)
        self.expansion = within("expansion", expansion, 0, open_low=True)
        self.kernel_size = whole("kernel_size", kernel_size, 1)
        self.activation = keras.activations.get(activation)
        self.input_spec = keras.InputSpec(ndim=4)

    def build(self, input_shape: Any) -> None:
        inner = max(1, round(self.expansion * input_shape[-1]))
        shared = {"use_bias": False, "data_format": "channels_last"}
        shared |= {"dtype": self.dtype_policy, "trainable": self.trainable}
        pointwise = shared | {"kernel_size": 1, "kernel_initializer": "lecun_normal"}
        self.expand = keras.layers.Conv2D(inner, activation=self.activation, name="expand", **pointwise)
        self.depthwise = keras.layers.DepthwiseConv2D(
            self.kernel_size,
            self.strides,
            padding="same",
            activation=self.activation,
            # Keras would count all channels in the fan-in, but each kernel sees only its own.
            depthwise_initializer=keras.initializers.RandomNormal(stddev=1 / self.kernel_size),
            name="depthwise",
            **shared,
        )
        self.project = keras.layers.Conv2D(self.filters, name="project", **pointwise)
        self.residual = self.strides == 1 and input_shape[-1] == self.filters
        for layer in (self.expand, self.depthwise, self.project):
            layer.build(input_shape)
            input_shape = layer.compute_output_shape(input_shape)

    def call(self, inputs: Any) -> Any:
        outputs = self.project(self.depthwise(self.expand(inputs)))
        return inputs + outputs if self.residual else outputs

    def compute_output_shape(self, input_shape: Any) -> Any:
        sides = (None if side is None else -(-side // self.strides) for side in input_shape[1:3])
        return (input_shape[0], *sides, self.filters)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {
            "filters": self.filters,
            "strides": self.strides,
            "expansion": self.expansion,
            "kernel_size": self.kernel_size,
            "activation": keras.activations.serialize(self.activation),
        }
