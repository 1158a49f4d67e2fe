"""The SavedModel: the Keras model's own computation and weights, without its training state or assets."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import tensorflow as tf

from keras_pae.export.description import Compute, Signature
from keras_pae.export.guard import guarded


def write(signatures: Mapping[str, Signature], folder: Path) -> None:
    """Each signature is also a method of the loaded object, from a tensor to a tensor."""
    module, graphs = tf.Module(), {}
    for name, signature in signatures.items():
        spec = tf.TensorSpec((None, signature.width), name=signature.input_name)
        method = tf.function(partial(_run, signature), input_signature=[spec], autograph=False)
        setattr(module, name, method)
        named = tf.function(partial(_with_name, signature.output_name, method), autograph=False)
        graphs[name] = named.get_concrete_function(spec)
    read = {variable.ref(): variable for graph in graphs.values() for variable in graph.variables}
    module.weights = list(read.values())
    options = tf.saved_model.SaveOptions(experimental_custom_gradients=False)
    tf.saved_model.save(module, str(folder), graphs, options)


def _run(signature: Signature, rows: Any) -> Any:
    # A gather would accept rows that are too long.
    rows = tf.ensure_shape(rows, (None, signature.width), name=f"shape_of_{signature.input_name}")
    return guarded(signature, signature.compute, rows, rows)


def _with_name(name: str, method: Compute, rows: Any) -> dict[str, Any]:
    return {name: method(rows)}
