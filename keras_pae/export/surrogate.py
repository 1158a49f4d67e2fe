"""The export of a surrogate, which lists its own functions."""

from dataclasses import fields

from keras_pae.export.description import Description, LiteForm, Signature
from keras_pae.surrogates import Surrogate

# The file and the route of a function are named after it, but for these.
FILES = {"serving_default": "estimator", "encode": "encoder", "decode": "decoder"}
ROUTES = {"serving_default": "estimate"}


def describe(surrogate: Surrogate) -> Description:
    signatures, files = {}, {}
    for name, function in surrogate.functions().items():
        signatures[name] = Signature(
            **{field.name: getattr(function, field.name) for field in fields(Signature)}
        )
        file, route = FILES.get(name, name), ROUTES.get(name, name)
        files[f"{file}.tflite"] = LiteForm(name, route, function.compute)
    details = surrogate.describe()
    kind = details.pop("kind")
    # A kernel regression sums large terms that cancel, which half precision would ruin.
    return Description(
        kind, surrogate.model, signatures, files, {kind: details}, half_side=surrogate.model.state_size
    )
