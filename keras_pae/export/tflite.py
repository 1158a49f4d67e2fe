"""The TFLite files."""

from pathlib import Path
from typing import Any

import tensorflow as tf

from keras_pae.export.description import Description, LiteForm, Signature
from keras_pae.export.flatbuffer import LiteFile
from keras_pae.export.guard import guarded
from keras_pae.export.half import halve

MOST_BYTES = 2 * 10**9  # of weights: a flatbuffer ends at 2³¹ bytes, and holds the graph too
PRODUCT = "product"  # a second input of the converted graph, until a sparse product takes its place


def write(description: Description, folder: Path, float16: bool) -> dict[str, str]:
    """Write the files that can be made, and return for each of the others why it cannot."""
    model, omitted = description.autoencoder, {}
    anchor = None if model.target is None else model.coefficients(model.target)
    for name, form in description.files.items():
        graph = _trace(description.signatures[form.signature], form)
        size = sum(variable.shape.num_elements() * variable.dtype.size for variable in graph.variables)
        weights = f"its {size / 1e9:.3g} GB of weights"
        if size > MOST_BYTES:
            omitted[name] = f"{weights} are over TFLite's limit of {MOST_BYTES / 1e9:g} GB"
            continue
        try:
            file = _convert(graph)
            if float16:
                halve(file, description.half_side, anchor)
            if form.matrix is not None:
                file.feed_product(PRODUCT, form.matrix)
            content = file.pack()
        except Exception as error:  # short of the limit too, protobuf, MLIR or the memory can give out
            cause = str(error).strip().partition("\n")[0] or type(error).__name__
            omitted[name] = f"the converter failed on {weights} ({cause})"
        else:
            (folder / name).write_bytes(content)
    return omitted


def _convert(graph: Any) -> LiteFile:
    module = tf.Module()
    module.weights = list(graph.variables)
    converter = tf.lite.TFLiteConverter.from_concrete_functions([graph], module)
    converter.target_spec.supported_ops = [tf.lite.OpsSet.TFLITE_BUILTINS]
    return LiteFile(converter.convert())


def _trace(signature: Signature, form: LiteForm) -> Any:
    """The graph for any batch size, with the signature's names for its input and output."""

    def function(rows: Any, product: Any = None) -> dict[str, Any]:
        argument = rows if product is None else product
        return {signature.output_name: guarded(signature, form.compute, argument, rows)}

    specs = [tf.TensorSpec((None, signature.width), name=signature.input_name)]
    if form.matrix is not None:
        specs.append(tf.TensorSpec((None, form.matrix.shape[0]), name=PRODUCT))
    return tf.function(function, autograph=False).get_concrete_function(*specs)
