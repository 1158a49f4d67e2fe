"""Editing a converted TFLite file, for what the converter cannot express.

TensorFlow has no public way to do that, and only this module of the export uses its private names.
"""

import copy
from typing import Any

import numpy as np
from scipy import sparse
from tensorflow.lite.python import schema_py_generated as schema
from tensorflow.lite.tools import flatbuffer_utils

OPS = schema.BuiltinOperator
NO_BIAS = -1  # the index of an optional input that is absent
# Version 3 reads float16, and version 8 sparse weights.
_VERSIONS = {OPS.MUL: 1, OPS.SUB: 1, OPS.DEQUANTIZE: 3, OPS.FULLY_CONNECTED: 8}
_OPTIONS = {OPS.MUL: "MulOptions", OPS.SUB: "SubOptions", OPS.FULLY_CONNECTED: "FullyConnectedOptions"}


class LiteFile:
    """The main graph of an unpacked file. Tensors go by their index."""

    def __init__(self, content: bytes) -> None:
        self._model = flatbuffer_utils.convert_bytearray_to_object(content)
        self._graph = self._model.subgraphs[0]  # any others are the bodies of loops

    def pack(self) -> bytes:
        return bytes(flatbuffer_utils.convert_object_to_bytearray(self._model))

    def operators(self) -> list[tuple[int, Any]]:
        """Each operator, after its code in OPS."""
        codes = self._model.operatorCodes
        return [(codes[operator.opcodeIndex].builtinCode, operator) for operator in self._graph.operators]

    def values(self, index: int) -> np.ndarray:
        """A float32 constant, or an empty array for a tensor that is computed."""
        tensor = self._graph.tensors[index]
        data = self._model.buffers[tensor.buffer].data
        return np.empty(0) if data is None else np.frombuffer(data, np.float32).reshape(tensor.shape)

    def constant(self, values: np.ndarray) -> int:
        buffer, tensor = schema.BufferT(), schema.TensorT()
        buffer.data = np.frombuffer(values.tobytes(), np.uint8)
        tensor.type = getattr(schema.TensorType, values.dtype.name.upper())
        tensor.shape, tensor.buffer = list(values.shape), len(self._model.buffers)
        self._model.buffers.append(buffer)
        return self._add(tensor)

    def insert(self, code: int, inputs: list[int], like: int, before: Any) -> int:
        """Add an operator, and return its result, which has the shape and type of the tensor `like`."""
        result = copy.copy(self._graph.tensors[like])
        result.buffer = 0  # the empty one
        index = self._add(result)
        self._graph.operators.insert(self._graph.operators.index(before), self._operator(code, inputs, index))
        return index

    def feed_product(self, name: str, matrix: sparse.csr_matrix) -> None:
        """Of two inputs, compute the one of this name as `other @ matrix.T`, with sparse weights."""
        (signature,) = self._model.signatureDefs
        (product,) = (entry.tensorIndex for entry in signature.inputs if entry.name == name.encode())
        signature.inputs = [entry for entry in signature.inputs if entry.tensorIndex != product]
        source = signature.inputs[0].tensorIndex
        self._graph.inputs = [source]
        kernel = self.constant(matrix.data.astype(np.float32))
        self._graph.tensors[kernel].shape = list(matrix.shape)
        self._graph.tensors[kernel].sparsity = _sparsity(matrix)
        self._graph.operators.insert(
            0, self._operator(OPS.FULLY_CONNECTED, [source, kernel, NO_BIAS], product)
        )

    def drop_unused(self) -> None:
        """Empty the constants that no operator reads any more."""
        read = {index for operator in self._graph.operators for index in operator.inputs if index >= 0}
        kept = {self._graph.tensors[index].buffer for index in read}
        kept |= {tensor.buffer for graph in self._model.subgraphs[1:] for tensor in graph.tensors}
        buffers = self._model.buffers
        unused = [
            t for t in self._graph.tensors if t.buffer not in kept and buffers[t.buffer].data is not None
        ]
        for tensor in unused:
            buffers[tensor.buffer].data = None
            tensor.buffer, tensor.shape = 0, [0]

    def _add(self, tensor: Any) -> int:
        tensor.name = f"keras_pae/{len(self._graph.tensors)}"
        self._graph.tensors.append(tensor)
        return len(self._graph.tensors) - 1

    def _operator(self, code: int, inputs: list[int], output: int) -> Any:
        codes, version = self._model.operatorCodes, _VERSIONS[code]
        known = [(entry.builtinCode, entry.version) for entry in codes]
        if (code, version) not in known:
            entry = schema.OperatorCodeT()
            entry.builtinCode, entry.deprecatedBuiltinCode, entry.version = code, code, version
            codes.append(entry)
            known.append((code, version))
        operator = schema.OperatorT()
        operator.opcodeIndex = known.index((code, version))
        operator.inputs, operator.outputs = inputs, [output]
        if options := _OPTIONS.get(code):
            operator.builtinOptionsType = getattr(schema.BuiltinOptions, options)
            operator.builtinOptions = getattr(schema, f"{options}T")()
        return operator


def _sparsity(matrix: sparse.csr_matrix) -> Any:
    rows, columns = schema.DimensionMetadataT(), schema.DimensionMetadataT()
    rows.format, rows.denseSize = schema.DimensionType.DENSE, matrix.shape[0]
    columns.format = schema.DimensionType.SPARSE_CSR
    columns.arraySegmentsType = columns.arrayIndicesType = schema.SparseIndexVector.Int32Vector
    columns.arraySegments, columns.arrayIndices = schema.Int32VectorT(), schema.Int32VectorT()
    columns.arraySegments.values = matrix.indptr.astype(np.int32)
    columns.arrayIndices.values = matrix.indices.astype(np.int32)
    sparsity = schema.SparsityParametersT()
    sparsity.traversalOrder, sparsity.dimMetadata = [0, 1], [rows, columns]
    return sparsity
