"""The Bayesian oracle, on errors that are a formula."""

import keras_tuner as kt
import pytest

from keras_pae.tuning.tuner import OPENING_TRIALS, BayesianOracle


def error_of(r, k, width):
    """Like a sweep of four parameters: r = 5 is needed, and then vertices help."""
    return (0.1 if r < 5 else 0.004) * (15 / (r * k)) ** 2 / width**0.05


def oracle_for(folder, seed):
    hp = kt.HyperParameters()
    hp.Int("latent_dim", 2, 7, default=3)
    hp.Int("n_clusters", 1, 7, default=5)
    hp.Float("width", 1, 2)
    hp.Fixed("depth", 2)
    options = {"hyperparameters": hp, "max_trials": 12, "seed": seed, "max_consecutive_failed_trials": 99}
    return BayesianOracle(folder, 15, objective=kt.Objective("error", "min"), **options)


def sizes_of(trial):
    return trial.hyperparameters["latent_dim"], trial.hyperparameters["n_clusters"]


def finish(oracle, trial, failed=False):
    if not failed:
        oracle.update_trial(
            trial.trial_id, {"error": error_of(*sizes_of(trial), trial.hyperparameters["width"])}
        )
    trial.status = "FAILED" if failed else "COMPLETED"
    oracle.end_trial(trial)


def sizes_tried(folder, seed, fails=lambda r, k: False):
    oracle, sizes = oracle_for(folder, seed), []
    while (trial := oracle.create_trial("tuner")).status != "STOPPED":
        sizes.append(sizes_of(trial))
        finish(oracle, trial, fails(*sizes[-1]))
    return sizes


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_it_opens_along_the_budget_and_is_not_drawn_beyond_it(tmp_path, seed):
    sizes = sizes_tried(tmp_path, seed)
    opening, later = sizes[:OPENING_TRIALS], sizes[OPENING_TRIALS:]
    assert opening == [(3, 5), (5, 3), (7, 2), (2, 7), (6, 2), (4, 3)]
    assert all(r >= 5 and r * k <= 15 for r, k in later) and (5, 3) in later
    assert later.count((7, 2)) < 4  # where the corner beyond the budget is lowered to


def test_it_learns_from_failed_trials(tmp_path):
    sizes = sizes_tried(tmp_path, 1, fails=lambda r, k: r == 7)
    assert len(sizes) == 12 and sum(r == 7 for r, _ in sizes) <= 2


def test_workers_that_ask_at_once_get_different_settings(tmp_path):
    oracle = oracle_for(tmp_path, 1)
    for _ in range(OPENING_TRIALS // 3 + 1):
        trials = [oracle.create_trial(f"worker{number}") for number in range(3)]
        assert len({str(trial.hyperparameters.values) for trial in trials}) == 3
        for trial in trials:
            finish(oracle, trial)
