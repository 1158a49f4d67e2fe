"""Whether float32, in which a model takes and returns states, can hold the variation of the snapshots."""

import numpy as np

from keras_pae.analysis import passes
from keras_pae.analysis.span import Span

HARMLESS_SHARE = 0.01  # of the variation; a good model's own error is about as large
SAMPLE_SIZE = 16  # rounding is much the same in every snapshot
EPSILON = float(np.finfo(np.float32).eps)


def float32_warning(span: Span) -> str | None:
    """What rounding to float32 costs these snapshots and how to avoid it, or None if it is harmless."""
    variation = np.sqrt(np.mean(span.distances**2))
    most_rounding = EPSILON * np.sqrt(np.mean(span.norms**2))
    if variation == 0 or most_rounding < HARMLESS_SHARE * variation:
        return None

    count = len(span.norms)
    rows = np.linspace(0, count - 1, min(count, SAMPLE_SIZE)).astype(int)
    sample = np.asarray(span.values[rows], float)
    with np.errstate(over="ignore"):
        rounded = sample.astype(np.float32)
    if not np.isfinite(rounded).all():
        return "the snapshots are too large for float32; rescale them"
    arrived_rounded = np.array_equal(rounded, sample)
    if arrived_rounded:
        # What was lost is gone, so it is estimated: an error that is uniform within one step of float32.
        varies = np.ptp(sample, axis=0) > 0
        squares = (np.spacing(rounded).astype(float) * varies) ** 2 / 12 @ span.mass.diagonal()
    else:
        squares = passes.squared_norms(rounded - sample, span.mass)
    share = np.sqrt(squares.mean()) / variation
    if share < HARMLESS_SHARE:
        return None

    reference = span.mean[np.argmax(np.abs(span.mean))]
    cause = f"float32 cannot hold the variation of the snapshots beside values of about {reference:.6g}"
    lost = f"{100 * min(share, 1):.0f} %"
    if arrived_rounded:
        return (
            f"{cause}: they are rounded to float32 already, and about {lost} of their variation is rounding; "
            "write them again in float64, or with the reference value subtracted, and train on the difference"
        )
    return (
        f"{cause}: {lost} of it is lost in what the model takes and returns; "
        "subtract the reference value or the mean state, and train on the difference"
    )
