"""No setting is trained twice while others are untried."""

import keras_tuner as kt
import pytest

from keras_pae.tuning import PolytopicHyperModel, Trials

SIZES = {"latent_dim": [2, 4], "n_clusters": [2, 3, 4]}
WITHIN_8 = [(2, 2), (2, 3), (2, 4), (4, 2)]


@pytest.fixture(scope="module")
def hypermodel(wave, only):
    return PolytopicHyperModel(wave, max_vertices=8, space=only(SIZES), encoder="modal")


def trained_sizes(fits):
    return [(fit["model"]["latent_dim"], fit["model"]["n_clusters"]) for fit in fits]


def recorded_sizes(tuner):
    return [(trial.settings["latent_dim"], trial.settings["n_clusters"]) for trial in Trials.of(tuner)]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (kt.RandomSearch, {"max_trials": 9, "seed": 1}),
        (kt.RandomSearch, {"max_trials": 9, "seed": 2}),
        (kt.BayesianOptimization, {"max_trials": 9, "seed": 1, "num_initial_points": 2}),
        (kt.GridSearch, {}),
    ],
)
def test_a_stock_tuner_trains_each_setting_once_and_ends(hypermodel, fits, tmp_path, kind, options):
    tuner = kind(hypermodel, hypermodel.objective, directory=tmp_path, **options)
    tuner.search(verbose=0)
    assert sorted(trained_sizes(fits)) == WITHIN_8
    assert recorded_sizes(tuner) == trained_sizes(fits)
    best = tuner.get_best_models()[0]
    assert best.latent_dim * best.n_clusters == Trials.of(tuner).best.n_vertices


def test_a_grid_steps_over_the_budget_among_the_users_own_hyperparameters(wave, only, fits, tmp_path):
    hp = kt.HyperParameters()
    hp.Boolean("mine")
    space = only({"latent_dim": [2, 3], "n_clusters": (1, 3), "width": [1, 2]})
    hypermodel = PolytopicHyperModel(wave, max_vertices=4, space=space, encoder="modal")
    oracle = kt.oracles.GridSearchOracle(hypermodel.objective, hyperparameters=hp)
    tuner = kt.Tuner(oracle, hypermodel, directory=tmp_path)
    tuner.search(verbose=0)
    names = ("latent_dim", "n_clusters", "width", "mine")
    found = [tuple(map(trial.settings.get, names)) for trial in Trials.of(tuner)]
    sizes = [(2, 1), (2, 2), (3, 1)]
    assert sorted(found) == [(*size, width, mine) for size in sizes for width in (1, 2) for mine in (0, 1)]
    assert len(fits) == len(found)


@pytest.mark.parametrize("own_tuner", [True, False])
def test_hyperband_starts_each_setting_before_any_twice(hypermodel, fits, tmp_path, own_tuner):
    options = {"objective": hypermodel.objective, "max_epochs": 4, "factor": 4, "seed": 1}
    if own_tuner:
        tuner = kt.Hyperband(hypermodel, directory=tmp_path, **options)
    else:
        tuner = kt.Tuner(kt.oracles.HyperbandOracle(**options), hypermodel, directory=tmp_path)
    tuner.oracle.max_trials = 5
    tuner.search(verbose=0)
    *started, promoted = trained_sizes(fits)
    assert sorted(started) == WITHIN_8 and promoted in started
    assert [(fit["stage"], sum(fit["epochs"])) for fit in fits] == [(0, 1)] * 4 + [(2, 3)]


def test_a_reopened_stock_search_knows_its_earlier_trials(hypermodel, fits, tmp_path):
    for max_trials in (2, 3, 9):
        kt.RandomSearch(hypermodel, max_trials=max_trials, seed=3, directory=tmp_path).search(verbose=0)
    assert sorted(trained_sizes(fits)) == WITHIN_8
