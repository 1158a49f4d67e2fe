"""The paper's error measure, and the pooled one."""

import numpy as np


def relative(errors: np.ndarray, norms: np.ndarray) -> np.ndarray:
    """Each error over its snapshot's norm. An all-zero snapshot has no relative error, and gets NaN."""
    return np.divide(errors, norms, out=np.full(len(norms), np.nan), where=norms > 0)


def mean_error(relative_errors: np.ndarray) -> float:
    """The mean over the snapshots that have a relative error; 0 if none has."""
    known = relative_errors[~np.isnan(relative_errors)]
    return float(known.mean()) if len(known) else 0.0


def pooled_error(errors: np.ndarray, variations: np.ndarray) -> float | None:
    """The root of the summed squared errors over the summed squared variations; None if nothing varies."""
    total = np.linalg.norm(variations)
    return float(np.linalg.norm(errors) / total) if total else None
