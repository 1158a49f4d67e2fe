"""What a model has trained on is never its test set, however the model is named."""

import argparse
import shutil

import numpy as np
import pytest

import keras_pae as kp
from keras_pae.cli.shared import model_split
from keras_pae.runs.folder import claim


@pytest.fixture
def rows_tested(tmp_path, monkeypatch):
    """Makes the run of a model of `data`, and gives the test rows of a command that names the model so."""
    monkeypatch.chdir(tmp_path)

    def rows_tested(name, data, trained_on, given=None, **flags):
        model = kp.PolytopicAutoencoder.from_snapshots(data[:trained_on], encoder="modal")
        with claim("run", data, {"train_size": trained_on, "split": None}):
            model.save("run/model.keras")
        shutil.copy("run/model.keras", "copy.keras")
        args = argparse.Namespace(
            **{"model": name, "split": None, "train_size": None, "split_seed": None} | flags
        )
        return model_split(args, data if given is None else given, model)[1].source_rows.tolist()

    return rows_tested


@pytest.mark.parametrize("name", ["run", "run/model.keras", "copy.keras"])
@pytest.mark.parametrize("flags", [{}, {"train_size": 50}])
@pytest.mark.parametrize("trained_on", [110, 120])
def test_by_any_name(rows_tested, wave, name, flags, trained_on):
    assert rows_tested(name, wave, trained_on, **flags) == list(range(trained_on, 120))


def test_the_model_of_a_run_has_the_split_of_the_run(rows_tested, wave, capsys):
    assert rows_tested("run/model.keras", wave, 60) == list(range(60, 120))
    assert not capsys.readouterr().err


def test_in_a_file_of_another_order(rows_tested, wave, capsys):
    shuffled = wave[np.random.default_rng(0).permutation(120)]
    rows = rows_tested("run", wave, 90, shuffled)
    assert rows == [row for row in shuffled.source_rows[90:] if row >= 90]
    assert f"may have seen {30 - len(rows)} of the 30" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["run", "copy.keras"])
def test_an_exact_repetition_is_still_a_test_snapshot(rows_tested, wave, name):
    periodic = kp.Snapshots(np.tile(wave.values[:20], (5, 1)))
    assert rows_tested(name, periodic, 80) == list(range(80, 100))
