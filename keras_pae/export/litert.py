"""Running one of the TFLite files."""

from typing import Any

import numpy as np


class LiteFunction:
    """A TFLite file as a function of float32 rows. One thread at a time may call it."""

    def __init__(self, content: bytes) -> None:
        self._interpreter = _interpreter_class()(model_content=content, num_threads=1)
        self._input = self._interpreter.get_input_details()[0]["index"]
        self._output = self._interpreter.get_output_details()[0]["index"]
        self._interpreter.allocate_tensors()
        self._shape = tuple(self._interpreter.get_input_details()[0]["shape"])

    def __call__(self, rows: np.ndarray) -> np.ndarray:
        if rows.shape != self._shape:
            self._interpreter.resize_tensor_input(self._input, rows.shape, strict=True)
            self._interpreter.allocate_tensors()
            self._shape = rows.shape
        self._interpreter.set_tensor(self._input, rows)
        self._interpreter.invoke()
        return self._interpreter.get_tensor(self._output)


def _interpreter_class() -> Any:
    try:
        from ai_edge_litert.interpreter import Interpreter
    except ImportError:
        import tensorflow as tf

        return tf.lite.Interpreter
    return Interpreter
