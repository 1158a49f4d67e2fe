import gc
from types import SimpleNamespace

import keras
import keras_tuner as kt
import numpy as np
import pytest
import tensorflow as tf
from tensorboard.backend.event_processing.plugin_event_multiplexer import EventMultiplexer
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

import keras_pae as kp
from keras_pae.analysis import span
from keras_pae.model import autoencoder
from keras_pae.training import problem
from keras_pae.tuning import PolytopicHyperModel, Trials
from keras_pae.tuning import hypermodel as hypermodel_module
from keras_pae.tuning.space import keep_budget


def modal(data, **options):
    return PolytopicHyperModel(data, encoder="modal", **options)


def declared(hypermodel):
    hp = kt.HyperParameters()
    hypermodel.declare_hyperparameters(hp)
    return hp


class Epochs(keras.callbacks.Callback):
    """Counts the epochs of each `fit` call, across keras-tuner's copies of it."""

    def __init__(self):
        super().__init__()
        self.counts = []

    def __deepcopy__(self, memo):
        return self

    def on_train_begin(self, logs=None):
        self.counts.append(0)

    def on_epoch_end(self, epoch, logs=None):
        self.counts[-1] += 1


@pytest.fixture(scope="module")
def searched(wave, only, tmp_path_factory):
    """A stock search that really trains. It asks for k = 9, which the budget lowers to 2."""
    folder, epochs, spans, build = tmp_path_factory.mktemp("searched"), Epochs(), [], span.span_of
    hp = kt.HyperParameters()
    hp.Choice("n_clusters", [2, 9], default=9)
    space = only({"latent_dim": 3, "n_clusters": 1, "blend": 0})
    graphs = count_training_graphs()
    with pytest.MonkeyPatch.context() as patch:
        for module in (hypermodel_module, autoencoder, problem):
            patch.setattr(module, "span_of", lambda data: spans.append(len(data)) or build(data))
        hypermodel = modal(wave, max_vertices=6, space=space)
        tuner = kt.GridSearch(hypermodel, hypermodel.objective, hyperparameters=hp, directory=folder)
        callbacks = [epochs, keras.callbacks.TensorBoard(folder / "logs")]
        tuner.search(epochs=(2, 1, 3), callbacks=callbacks, verbose=0)
        (best,) = tuner.get_best_models()
    epochs.set_model(None)
    return SimpleNamespace(
        tuner=tuner,
        best=best,
        logs=folder / "logs",
        epochs=epochs.counts,
        spans=spans,
        new_graphs=count_training_graphs() - graphs,
    )


def test_a_stock_tuner_runs_three_stages_and_reloads_the_scored_model(searched):
    assert searched.epochs == [2, 1, 3]
    reloaded = kp.evaluate(searched.best, searched.tuner.hypermodel.validation_data)
    assert reloaded.reconstruction_error == pytest.approx(Trials.of(searched.tuner).best.error, rel=1e-6)


def test_a_trial_leaves_no_training_graph(searched):
    assert searched.new_graphs <= 0


def test_the_span_is_computed_once(searched):
    assert searched.spans == [108]


def test_tensorboard_gets_the_curves_and_the_settings_that_were_trained(searched):
    tuner, events = searched.tuner, EventMultiplexer().AddRunsFromDirectory(str(searched.logs)).Reload()
    run = f"{Trials.of(tuner).best.id}/execution0"
    assert "epoch_loss" in events.Runs()[f"{run}/train"]["tensors"]
    (score,) = events.Tensors(run, "val_error")
    assert tf.make_ndarray(score.tensor_proto) == pytest.approx(Trials.of(tuner).best.error)
    (content,) = events.PluginRunToTagToContent("hparams")[run].values()
    assert parse_session_start_info_plugin_data(content).hparams["n_clusters"].number_value == 2


def count_training_graphs():
    keras.backend.clear_session()  # as keras-tuner does before each trial
    while gc.collect():
        pass
    graphs = [item for item in gc.get_objects() if issubclass(type(item), tf.Graph)]
    return sum(any("Adam" in op.type for op in graph.get_operations()) for graph in graphs)


def test_the_validation_block_is_not_trained_on(wave):
    hypermodel = modal(wave[:100])
    np.testing.assert_array_equal(hypermodel.validation_data.times, wave.times[85:95])
    np.testing.assert_array_equal(hypermodel.train.times, np.delete(wave.times[:100], range(85, 95)))
    train, own = wave.split(80)
    given = modal(train, validation_data=own)
    assert given.train is train and given.validation_data is own


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_bayesian_trials_keep_the_budget_and_the_users_space(wave, tmp_path, fits):
    hp = kt.HyperParameters()
    hp.Fixed("width", 0.25)
    space = dict.fromkeys(("ridge", "learning_rate", "fine_tune_learning_rate", "weight_decay"), 0.5)
    space |= {"depth": 1, "clustering_weight": 0, "n_clusters": [1, 2, 4], "blend": (0, 1)}
    hypermodel = modal(wave, max_vertices=8, space=space)
    tuner = kt.BayesianOptimization(
        hypermodel, max_trials=3, num_initial_points=2, seed=2, hyperparameters=hp, directory=tmp_path
    )
    tuner.search(verbose=0)
    trials = Trials.of(tuner)
    assert len(trials) == 3
    for trial, fit in zip(trials, fits, strict=True):
        assert trial.n_vertices <= 8 and trial.settings["n_clusters"] in (1, 2, 4)
        assert (fit["model"]["width"], fit["recipe"].ridge) == (0.25, 0.5)
        assert trial.settings.items() <= (fit["model"] | vars(fit["recipe"])).items()


def test_hyperbands_budget_is_honoured(wave, tmp_path, fits):
    hypermodel = modal(wave)
    tuner = kt.Hyperband(hypermodel, hypermodel.objective, max_epochs=2, factor=2, seed=1, directory=tmp_path)
    tuner.search(verbose=0)
    budgets = [trial.hyperparameters.values for trial in tuner.oracle.trials.values()]
    assert any(budget["tuner/initial_epoch"] for budget in budgets)
    for budget, fit in zip(budgets, fits, strict=True):
        assert sum(fit["epochs"]) == budget["tuner/epochs"] - budget["tuner/initial_epoch"]
        assert fit["stage"] == (2 if budget["tuner/initial_epoch"] else 0)


@pytest.mark.slow
def test_hyperband_improves_the_models_that_it_promotes(wave, tmp_path):
    hypermodel, epochs = modal(wave, space={"latent_dim": 3, "n_clusters": 5}), Epochs()
    tuner = kt.Hyperband(hypermodel, hypermodel.objective, max_epochs=8, factor=8, seed=1, directory=tmp_path)
    tuner.oracle.max_trials = 9
    tuner.search(callbacks=[epochs], verbose=0)
    *first, promoted = Trials.of(tuner)
    assert sum(epochs.counts) == 8 + 7
    assert promoted.error < min(trial.error for trial in first)


def test_a_total_of_epochs_is_shared_among_the_stages(wave):
    recipe = kp.Recipe(epochs=(20, 0, 80))
    shares = [hypermodel_module.share_epochs(total, 0, recipe) for total in (1, 2, 3, 103)]
    assert shares == [(0, 0, 1), (1, 0, 1), (1, 1, 1), (21, 1, 81)]


def test_executions_differ_in_their_seed_and_score_under_the_usual_name(wave, tmp_path, fits):
    hypermodel = modal(wave, seed=7)
    tuner = kt.RandomSearch(hypermodel, "val_loss", 1, seed=1, executions_per_trial=2, directory=tmp_path)
    tuner.search(verbose=0)
    assert [trial.failure for trial in Trials.of(tuner)] == [None]
    assert [fit["seed"] for fit in fits] == [7, 8]


def test_the_default_values_are_those_of_plain_training(wave):
    hypermodel = modal(wave)
    hp, usual = declared(hypermodel), kp.PolytopicAutoencoder.from_snapshots(wave, encoder="modal")
    for name in ("latent_dim", "n_clusters", "depth", "width"):
        assert hp[name] == getattr(usual, name)
    for name in ("learning_rate", "fine_tune_learning_rate", "clustering_weight", "weight_decay"):
        assert hp[name] == getattr(kp.Recipe(), name)


def test_k_gives_way_to_the_budget(wave):
    hp = declared(modal(wave))
    hp.values |= {"latent_dim": 4, "n_clusters": 7}
    keep_budget(hp, 15)
    assert hp["n_clusters"] == 3
    assert declared(modal(wave, space={"n_clusters": 5})).space[0].max_value == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"space": {"rate": 1}}, "no setting 'rate'.*learning_rate"),
        ({"space": {"depth": 2.5}}, "depth must be a whole number"),
        ({"space": {"width": []}}, "width must be a finite number"),
        ({"space": {"width": (1, 2, 3)}}, "a list gives choices"),
        ({"space": {"learning_rate": (-1, 1)}}, "learning_rate must be a finite number above 0"),
        ({"space": {"latent_dim": [1, 2]}}, "latent_dim .* at least 2"),
        ({"space": {"n_clusters": 0}}, "n_clusters .* at least 1"),
        ({"space": {"latent_dim": 4, "n_clusters": 5}}, "needs 20 vertices, but max_vertices .* is 15"),
        ({"max_vertices": 1}, "max_vertices .* at least 2"),
        ({"validation_data": kp.Snapshots(np.zeros((2, 400)))}, "all zero"),
        ({"validation_data": kp.Snapshots(np.ones((2, 400))), "target": np.ones(400)}, "all at the target"),
        ({"target": np.ones(3)}, "target must have 400 values"),
        ({"validation_data": kp.Snapshots(np.eye(3))}, "has 3 values a row"),
    ],
)
def test_bad_settings_are_refused_before_any_trial(wave, options, message):
    with pytest.raises(kp.InputError, match=message):
        modal(wave, **options)


def test_too_few_snapshots_and_data_given_twice(wave, tmp_path):
    with pytest.raises(kp.InputError, match="at least 4 training snapshots"):
        modal(wave[:3])
    with pytest.raises(TypeError, match="holds the data"):
        kt.RandomSearch(modal(wave), directory=tmp_path).search(wave, verbose=0)
