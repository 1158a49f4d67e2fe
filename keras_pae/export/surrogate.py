"""The export of an estimator or a forecaster, which list their own functions."""

from keras_pae.export.description import Description, LiteForm, Signature
from keras_pae.surrogates import Surrogate

# The file and the route of a function are named after it, but for these.
FILES = {"serving_default": "estimator", "encode": "encoder", "decode": "decoder"}
ROUTES = {"serving_default": "estimate"}


def describe(surrogate: Surrogate) -> Description:
    signatures, files = {}, {}
    for name, function in surrogate.functions().items():
        signatures[name] = Signature(
            function.compute, function.input_name, function.output_name, function.samples
        )
        files[f"{FILES.get(name, name)}.tflite"] = LiteForm(name, ROUTES.get(name, name), function.compute)
    details = surrogate.describe()
    kind = details.pop("kind")
    # A kernel regression sums large terms that cancel, which half precision would ruin.
    return Description(
        kind, surrogate.model, signatures, files, {kind: details}, half_side=surrogate.model.state_size
    )
