"""What the export has to know of a model. Each kind of model fills this in, and the rest is common."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae._support.limits import Check
from keras_pae.model import PolytopicAutoencoder

Compute = Callable[[Any], Any]  # from a float32 tensor of rows to another, row by row


@dataclass(frozen=True)
class Signature:
    """One function of the SavedModel, with the fields of a surrogate's `Function`.

    `samples` are realistic input rows, on which the files are checked.
    """

    compute: Compute
    input_name: str
    output_name: str
    samples: np.ndarray
    checks: tuple[Check, ...] = ()
    std: str | None = None
    may_be_missing: tuple[int, ...] = ()

    @property
    def width(self) -> int:
        return self.samples.shape[1]


@dataclass(frozen=True)
class LiteForm:
    """A signature as a TFLite file.

    Attributes:
        signature: The name of the signature that it reproduces.
        route: Where the HTTP service offers it.
        compute: The signature's function, or a rearrangement that suits the runtime.
        matrix: If there is one, `compute` gets `rows @ matrix.T` in place of the rows.
    """

    signature: str
    route: str
    compute: Compute
    matrix: sparse.csr_matrix | None = None


@dataclass(frozen=True)
class Description:
    """A model as the export sees it.

    Attributes:
        kind: "autoencoder", or what a surrogate calls itself, such as "estimator".
        autoencoder: The model itself or the one inside it, which knows the units and the layout of a state.
        signatures: By name.
        files: The TFLite files, by name.
        details: What else a consumer must know, as JSON values for the manifest.
        half_side: If given, only matrices with a side of this length may be stored in half precision.
    """

    kind: str
    autoencoder: PolytopicAutoencoder
    signatures: Mapping[str, Signature]
    files: Mapping[str, LiteForm]
    details: Mapping[str, Any]
    half_side: int | None = None
