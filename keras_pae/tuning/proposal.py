"""The Bayesian oracle's choice of the next setting.

How the vertices are shared between r and k matters far more than anything else, so that is tried first.
keras-tuner's own acquisition is not used. No trial ever lands beyond the budget of vertices, so its
uncertainty stays largest there, and it would propose that corner again and again.
"""

from collections.abc import Sequence

import numpy as np
from keras_tuner.engine.hyperparameters import HyperParameter
from keras_tuner.engine.trial import Trial
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern

from keras_pae.tuning.untried import Values

CANDIDATES = 2000
OPTIMISM = 1.0  # standard deviations; a dozen trials leave little room to explore
# The kernel's lengths, where each setting runs from 0 to 1. A dozen trials are too few to fit them.
LENGTHS = {"latent_dim": 0.15, "n_clusters": 0.15}
OTHER_LENGTH = 1.0
NOISE = 1e-2  # the share of the scores' variance that is the luck of training
LEAST_ERROR = 1e-12


def at_the_budget(
    space: Sequence[HyperParameter], trials: Sequence[Trial], max_vertices: int
) -> Values | None:
    """An r with the most clusters that it allows, untried so far, and with as many vertices as can be."""
    choices = {parameter.name: parameter for parameter in space}
    tried = {(trial.hyperparameters["latent_dim"], trial.hyperparameters["n_clusters"]) for trial in trials}
    untried = []
    for r in choices["latent_dim"].values:
        k = max(k for k in choices["n_clusters"].values if k * r <= max_vertices)
        if (r, k) not in tried:
            untried.append((k * r, r, k))
    if not untried:
        return None
    _, r, k = max(untried)
    return {"latent_dim": r, "n_clusters": k}


def most_promising(
    space: Sequence[HyperParameter], trials: Sequence[Trial], max_vertices: int, seed: Sequence[int]
) -> Values | None:
    """Of random settings within the budget, the one whose error has the lowest optimistic estimate."""
    draws = np.random.default_rng(seed).random((CANDIDATES, len(space)))
    candidates = [_setting(space, draw) for draw in draws]
    candidates = [
        values for values in candidates if values["latent_dim"] * values["n_clusters"] <= max_vertices
    ]
    if not candidates:
        return None
    kernel = Matern([LENGTHS.get(parameter.name, OTHER_LENGTH) for parameter in space], "fixed", nu=2.5)
    process = GaussianProcessRegressor(kernel, alpha=NOISE, normalize_y=True)
    process.fit([_place(space, trial.hyperparameters.values) for trial in trials], _scores(trials))
    mean, deviation = process.predict([_place(space, values) for values in candidates], return_std=True)
    return candidates[np.argmin(mean - OPTIMISM * deviation)]


def _scores(trials: Sequence[Trial]) -> list[float]:
    """Logarithms of the errors. A failed trial counts as the worst, and a running one as the median."""
    scores = {
        trial.trial_id: np.log(trial.score + LEAST_ERROR) for trial in trials if trial.status == "COMPLETED"
    }
    worst, median = max(scores.values()), np.median(list(scores.values()))
    return [scores.get(trial.trial_id, worst if trial.status == "FAILED" else median) for trial in trials]


def _setting(space: Sequence[HyperParameter], place: np.ndarray) -> Values:
    pairs = zip(space, place.tolist(), strict=True)
    return {parameter.name: parameter.prob_to_value(share) for parameter, share in pairs}


def _place(space: Sequence[HyperParameter], values: Values) -> list[float]:
    return [parameter.value_to_prob(values.get(parameter.name, parameter.default)) for parameter in space]
