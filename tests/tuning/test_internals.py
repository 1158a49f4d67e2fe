"""keras-tuner's private names stay in one module, and still do what they are used for."""

import ast
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import grpc
import keras
import keras_tuner as kt
import pytest
from keras_tuner.src.distribute.oracle_client import OracleClient

import keras_pae as kp
from keras_pae.tuning.internals import Execution, OracleService, WholeFilesOracle

PACKAGE = Path(kp.__file__).parent
OBJECTIVE = kt.Objective("score", "min")


class Oracle(WholeFilesOracle, kt.oracles.RandomSearchOracle):
    pass


@pytest.fixture
def oracle(tmp_path):
    hp = kt.HyperParameters()
    hp.Int("number", 0, 9)
    oracle = Oracle(OBJECTIVE, max_trials=1, hyperparameters=hp)
    oracle.project, oracle.verbose = tmp_path, 0
    return oracle


def names_in(path):
    """The modules that a file imports, the attributes that it reads, and the functions that it defines."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Attribute):
            yield node.attr
        elif isinstance(node, ast.FunctionDef):
            yield node.name


def test_only_one_module_uses_them():
    classes = (kt.Tuner, kt.HyperModel, kt.HyperParameters, kt.oracles.BayesianOptimizationOracle)
    private = {name for kind in classes for name in dir(kind) if name[0] == "_" and name[-1] != "_"}
    users = {
        path.relative_to(PACKAGE).as_posix()
        for path in (PACKAGE / "tuning").rglob("*.py")
        if any(name in private or name.startswith("keras_tuner.src") for name in names_in(path))
    }
    assert users == {"tuning/internals.py"}


class Hooked(kt.RandomSearch):
    def on_epoch_end(self, trial, model, epoch, logs=None):
        pass


@pytest.mark.parametrize(("kind", "added"), [(kt.RandomSearch, []), (Hooked, ["TunerCallback"])])
def test_a_tuners_callbacks_tell_of_the_execution_and_keep_the_best_weights(
    tmp_path, monkeypatch, kind, added
):
    monkeypatch.setattr("gc.collect", lambda *_: 0)
    own, seen = keras.callbacks.History(), []

    class Scripted(kt.HyperModel):
        def build(self, hp):
            return keras.Sequential([keras.Input((1,)), keras.layers.Dense(1, use_bias=False)])

        def fit(self, hp, model, callbacks, **_):
            execution = Execution.of(callbacks)
            score = (2.0, 1.0, 3.0)[execution.number]
            model.weights[0].assign([[score]])
            seen.append((execution, execution.save_if_best(model, {"score": score})))
            return {"score": score}

    tuner = kind(Scripted(), OBJECTIVE, 1, executions_per_trial=3, directory=tmp_path)
    tuner.search(callbacks=[own], verbose=0)
    assert [saved for _, saved in seen] == [True, True, False]
    last = seen[-1][0]
    assert last.tuner is tuner and last.checkpoint.parent == Path(tuner.get_trial_dir(last.trial.trial_id))
    assert [type(callback).__name__ for callback in last.callbacks] == ["History", *added]
    assert tuner.get_best_models()[0].get_weights()[0].item() == 1
    assert Execution.of([own]) is None


def test_an_oracle_writes_its_trials_through_our_methods(oracle, tmp_path):
    trial = oracle.create_trial("worker")
    assert json.loads((tmp_path / f"trial_{trial.trial_id}" / "trial.json").read_text()) == trial.get_state()
    assert json.loads((tmp_path / "oracle.json").read_text())["ongoing_trials"] == {"worker": trial.trial_id}


def test_the_service_is_over_once_the_last_trial_has_ended(oracle, monkeypatch):
    with ThreadPoolExecutor(1) as thread:
        server = grpc.server(thread)
        service = OracleService(oracle, server)
        monkeypatch.setenv("KERASTUNER_ORACLE_IP", "127.0.0.1")
        monkeypatch.setenv("KERASTUNER_ORACLE_PORT", str(server.add_insecure_port("127.0.0.1:0")))
        monkeypatch.setenv("KERASTUNER_TUNER_ID", "worker")
        monkeypatch.setenv("no_grpc_proxy", "127.0.0.1")
        server.start()
        try:
            client = OracleClient(oracle)
            trial = client.create_trial("worker")
            assert client.create_trial("another").status == "STOPPED" and not service.is_over()
            trial.status = "FAILED"
            client.end_trial(trial)
            assert service.is_over()
        finally:
            server.stop(grace=None).wait()
