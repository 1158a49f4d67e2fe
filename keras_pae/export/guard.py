"""What every exported function does with rows that are not finite, and with no rows at all."""

from typing import Any

import numpy as np
import tensorflow as tf

from keras_pae.export.description import Compute, Signature


def guarded(signature: Signature, compute: Compute, argument: Any, rows: Any) -> Any:
    """`compute(argument)`, with NaN throughout each row for which `rows` holds a NaN or an infinity.

    Arithmetic cannot be left to carry a NaN: TFLite's minima and maxima drop it, and a grid reads only some
    entries of a state. A comparison with NaN is false in every runtime.

    A NaN passes in the columns that the signature declares as `may_be_missing`.
    """
    largest = np.finfo(np.float32).max
    if signature.may_be_missing:
        optional = np.isin(np.arange(signature.width), signature.may_be_missing)
        # A NaN is neither within the bound nor beyond it. A negation would be rewritten as a comparison.
        beyond = tf.cast(tf.abs(rows) > largest, "float32")
        passes = tf.cast(tf.abs(rows) <= largest, "float32") + np.float32(optional) * (1 - beyond) > 0
        finite = tf.reduce_all(passes, axis=1, keepdims=True)
    else:
        # A sum is twice as fast as a test of each entry. Shrunk, a finite one stays below the bound.
        total = tf.reduce_sum(rows * (0.25 / signature.width), axis=1, keepdims=True)
        finite = tf.abs(total) <= largest / 2
    return tf.where(finite, compute(_at_least_one(argument)), np.nan)  # no rows and one row broadcast to none


def _at_least_one(rows: Any) -> Any:
    """A row of zeros in place of an empty batch, on which the convolutions of both runtimes fail.

    Slices do that without reading the batch size, so TFLite can still plan its memory ahead.
    """
    first = tf.concat([rows[:1], tf.zeros((1, rows.shape[1]))], axis=0)[:1]
    return tf.concat([first, rows[1:]], axis=0)
