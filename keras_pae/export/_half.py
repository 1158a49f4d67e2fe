"""Half-precision storage of a TFLite file's large weight matrices.

The converter's own option halves every constant, also the means, scales and bounds that are in the user's
units, and so turns them into zeros and infinities. This edits the converted file instead.
"""

import copy
from typing import Any

import numpy as np
from tensorflow.lite.python import schema_py_generated as schema
from tensorflow.lite.tools import flatbuffer_utils

OPS = schema.BuiltinOperator
FEWEST_WEIGHTS = 1024
TOP = 15  # float16 ends just below 2¹⁶, and has full precision down to 2⁻¹⁴


def halve(content: bytes) -> bytes:
    model = flatbuffer_utils.convert_bytearray_to_object(content)
    editor = _Editor(model)
    for operator in list(editor.graph.operators):
        code = model.operatorCodes[operator.opcodeIndex].builtinCode
        if code not in (OPS.FULLY_CONNECTED, OPS.CONV_2D, OPS.DEPTHWISE_CONV_2D):
            continue
        source, kernel, *bias = operator.inputs
        weights = editor.values(kernel)
        if weights.size < FEWEST_WEIGHTS:
            continue
        exponent = int(np.frexp(np.abs(weights).max())[1])
        if code == OPS.FULLY_CONNECTED:
            # These carry units. A power of two moves from the weights to the input, which rounds nothing.
            shift = max(exponent - TOP, np.finfo(np.float32).minexp)
            weights = np.ldexp(weights, -shift)
            factor = editor.constant(np.asarray(2.0**shift, np.float32))
            source = editor.insert(OPS.MUL, [source, factor], like=source, before=operator)
        elif not -4 <= exponent <= TOP:
            continue
        stored = editor.constant(weights.astype(np.float16))
        kernel = editor.insert(OPS.DEQUANTIZE, [stored], like=kernel, before=operator)
        operator.inputs = [source, kernel, *bias]
    editor.drop_unused()
    return bytes(flatbuffer_utils.convert_object_to_bytearray(model))


class _Editor:
    """Adds tensors and operators to the one graph of an unpacked TFLite file."""

    def __init__(self, model: Any) -> None:
        self.model, self.graph = model, model.subgraphs[0]

    def values(self, index: int) -> np.ndarray:
        tensor = self.graph.tensors[index]
        data = self.model.buffers[tensor.buffer].data
        return np.empty(0) if data is None else np.frombuffer(data, np.float32).reshape(tensor.shape)

    def constant(self, values: np.ndarray) -> int:
        buffer, tensor = schema.BufferT(), schema.TensorT()
        buffer.data = np.frombuffer(values.tobytes(), np.uint8)
        tensor.type = getattr(schema.TensorType, values.dtype.name.upper())
        tensor.shape, tensor.buffer = list(values.shape), len(self.model.buffers)
        self.model.buffers.append(buffer)
        return self._add(tensor)

    def insert(self, code: int, inputs: list[int], like: int, before: Any) -> int:
        """Add an operator whose result has the shape and type of the tensor `like`, and return that result."""
        result, operator = copy.copy(self.graph.tensors[like]), schema.OperatorT()
        result.buffer = 0  # the empty one
        operator.opcodeIndex, operator.inputs, operator.outputs = (
            self._code(code),
            inputs,
            [self._add(result)],
        )
        if code == OPS.MUL:
            operator.builtinOptionsType = schema.BuiltinOptions.MulOptions
            operator.builtinOptions = schema.MulOptionsT()
        self.graph.operators.insert(self.graph.operators.index(before), operator)
        return operator.outputs[0]

    def drop_unused(self) -> None:
        """Empty the constants that no operator reads any more."""
        read = {index for operator in self.graph.operators for index in operator.inputs}
        kept = {self.graph.tensors[index].buffer for index in read if index >= 0}
        for tensor in self.graph.tensors:
            if tensor.buffer not in kept and self.model.buffers[tensor.buffer].data is not None:
                self.model.buffers[tensor.buffer].data = None
                tensor.buffer, tensor.shape = 0, [0]

    def _add(self, tensor: Any) -> int:
        tensor.name = f"float16/{len(self.graph.tensors)}"
        self.graph.tensors.append(tensor)
        return len(self.graph.tensors) - 1

    def _code(self, code: int) -> int:
        codes = self.model.operatorCodes
        if all(entry.builtinCode != code for entry in codes):
            entry = schema.OperatorCodeT()
            entry.builtinCode = entry.deprecatedBuiltinCode = code
            entry.version = 3 if code == OPS.DEQUANTIZE else 1  # the version that reads float16
            codes.append(entry)
        return [entry.builtinCode for entry in codes].index(code)
