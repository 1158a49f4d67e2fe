"""Half-precision storage of a TFLite file's large weight matrices.

The converter's own option halves every constant, also the means, scales and bounds that are in the user's
units, and so turns them into zeros and infinities.
"""

import numpy as np

from keras_pae.export.flatbuffer import OPS, LiteFile

FEWEST_WEIGHTS = 1024
TOP = 15  # float16 ends just below 2¹⁶, and has full precision down to 2⁻¹⁴
BOTTOM = -4  # with its largest weight here, a kernel keeps that precision over three more decades
VANISHING = 1e-4  # of the largest weight: above the rounding of float32, and below that of float16


def halve(file: LiteFile, side: int | None, anchor: np.ndarray | None) -> None:
    """Halve all the large matrices, or only those that have a side of this length.

    `anchor` holds the coefficients of a target state, which has to stay exact. Then only the vertices are
    halved. They are stored as differences from the target, so they map `anchor` to zero, and it can be
    subtracted from their input. At the target their rounding is then multiplied by zero.
    """
    for code, operator in file.operators():
        if code not in (OPS.FULLY_CONNECTED, OPS.CONV_2D, OPS.DEPTHWISE_CONV_2D):
            continue
        source, kernel, *bias = operator.inputs
        weights = file.values(kernel)
        if weights.size < FEWEST_WEIGHTS or side not in (None, *weights.shape):
            continue
        if anchor is not None:
            if not _maps_to_zero(weights, anchor):
                continue
            source = file.insert(OPS.SUB, [source, file.constant(anchor)], like=source, before=operator)
        exponent = int(np.frexp(np.abs(weights).max())[1])
        if code == OPS.FULLY_CONNECTED:
            # These carry units. A power of two moves from the weights to the input, which rounds nothing.
            shift = max(exponent - TOP, np.finfo(np.float32).minexp)
            weights = np.ldexp(weights, -shift)
            factor = file.constant(np.asarray(2.0**shift, np.float32))
            source = file.insert(OPS.MUL, [source, factor], like=source, before=operator)
        elif not BOTTOM <= exponent <= TOP:  # a convolution that has absorbed a scale stays float32
            continue
        stored = file.constant(weights.astype(np.float16))
        kernel = file.insert(OPS.DEQUANTIZE, [stored], like=kernel, before=operator)
        operator.inputs = [source, kernel, *bias]
    file.drop_unused()


def _maps_to_zero(weights: np.ndarray, vector: np.ndarray) -> bool:
    if weights.shape[1:] != vector.shape:
        return False
    return bool(np.abs(weights @ vector).max() < VANISHING * np.abs(weights).max())
