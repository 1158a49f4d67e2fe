"""Checks that a training set's parameters can tell its states apart."""

import warnings

import numpy as np

from keras_pae._support.limits import label
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.surrogates.reduced import Reduced

UNEXPLAINED = 0.05  # the share of the states' variance that may lie between states with equal parameters
COARSE = 1e-4  # of a parameter's range: if float32 rounds it by more, tensors and exports lose accuracy


def checked_parameters(train: Snapshots, reduced: Reduced) -> np.ndarray:
    """The parameters (T, p). A single setting is refused, and unfit ones get a warning."""
    if train.parameters is None:
        raise InputError(
            "the training set has no parameters to estimate from; pass parameters= to Snapshots, "
            "or sensors= here"
        )
    parameters = np.asarray(train.parameters, float)
    _, setting, counts = np.unique(parameters, axis=0, return_inverse=True, return_counts=True)
    if len(counts) < 2:
        raise InputError(
            f"the parameters are {parameters[0].tolist()} in every snapshot, so they tell nothing of it"
        )
    setting, states = setting.ravel(), reduced.coordinates
    means = np.column_stack([np.bincount(setting, column) / counts for column in states.T])
    if np.var(states - means[setting], axis=0).sum() > UNEXPLAINED * np.var(states, axis=0).sum():
        warnings.warn(
            "snapshots with the same parameters differ, so the estimate is only their average; "
            "add the time as a parameter, or use a Forecaster",
            stacklevel=3,
        )
    steps, ranges = np.finfo(np.float32).eps * np.abs(parameters).max(axis=0), np.ptp(parameters, axis=0)
    for column in np.flatnonzero((steps > COARSE * ranges) & (ranges > 0)).tolist():
        warnings.warn(
            f"{label('parameter', column, train.parameter_names or None)} varies by only {ranges[column]:g} "
            f"around {parameters[:, column].mean():g}. Arrays are read exactly, but tensors and exports are "
            f"float32, which rounds it by up to {steps[column] / 2:.2g}; subtract a constant from it",
            stacklevel=3,
        )
    return parameters
