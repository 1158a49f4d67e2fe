"""A release's runs and searches resume, by the commands that began them."""

import csv
import json
from pathlib import Path

import pytest

import keras_pae as kp
from keras_pae.cli import main

RUN = "train wave.npz -r 3 -k 2 --depth 1 --epochs 4,1,12 --resume"
SEARCH = "tune wave.npz -r 3 -k 2 --set depth=1 --set width=0.25 --epochs 4,1,6 --resume"


def read(path):
    return json.loads(Path(path).read_text())


def trial_errors(folder):
    with Path(folder, "trials.csv").open() as table:
        return [float(row["error"]) for row in csv.DictReader(table)]


def assert_finished(folder, test):
    """The folder's metrics are those of its model, which is far better than POD."""
    result = kp.evaluate(kp.load_model(folder), test)
    stored = read(f"{folder}/metrics.json")["test"]["reconstruction_error"]
    assert result.reconstruction_error == pytest.approx(stored, rel=1e-3)
    assert result.reconstruction_error < result.pod_error / 2
    assert Path(folder, "report.html").exists()
    assert not Path(folder, "checkpoint").exists()


def test_a_finished_run_is_left_alone(sets):
    before = {path: path.read_bytes() for path in Path("run").iterdir()}
    assert main(f"{RUN} --out run".split()) == 0
    assert {path: path.read_bytes() for path in Path("run").iterdir()} == before
    assert_finished("run", sets[1])


def test_a_run_is_evaluated_as_it_was(capsys):
    assert main(["evaluate", "run", "wave.npz", "--train-size", "48", "--json"]) == 0
    found, stored = json.loads(capsys.readouterr().out), read("run/metrics.json")["test"]
    for key, value in stored.items():
        if key != "verdict":
            is_exact = value is None or isinstance(value, str)
            assert found[key] == (value if is_exact else pytest.approx(value, rel=1e-3)), key


def test_a_run_that_stopped_in_stage_3_keeps_its_first_stages(sets):
    assert main(f"{RUN} --out unfinished_run".split()) == 0
    assert_finished("unfinished_run", sets[1])
    resumed, unbroken = (read(f"{folder}/metrics.json")["history"] for folder in ("unfinished_run", "run"))
    assert (resumed["cae"], resumed["clusters"]) == (unbroken["cae"], unbroken["clusters"])
    assert resumed["fine_tune"]["loss"]


def test_a_run_does_not_resume_with_other_settings(capsys):
    assert main(f"{RUN} --seed 1 --out unfinished_run".split()) == 2
    assert "seed" in capsys.readouterr().err
    assert Path("unfinished_run/checkpoint/fine_tune.npz").exists()


def test_a_finished_search_restores_its_best_trial(assert_as_released):
    Path("search/model.keras").unlink()
    assert main(f"{SEARCH} --encoder modal --max-trials 2 --out search".split()) == 0
    assert_as_released(kp.load_model("search"), "search")


def test_a_finished_search_is_extended(sets):
    before = trial_errors("search")
    assert main(f"{SEARCH} --encoder modal --max-trials 3 --out search".split()) == 0
    *kept, added = trial_errors("search")
    assert kept == pytest.approx(before)
    assert 0 < added < 1
    assert_finished("search", sets[1])


def test_a_search_that_stopped_in_its_second_trial_keeps_the_first(sets):
    score = read("unfinished_search/search/trial_0/trial.json")["score"]
    assert main(f"{SEARCH} --max-trials 2 --out unfinished_search".split()) == 0
    kept, added = trial_errors("unfinished_search")
    assert kept == pytest.approx(score)
    assert 0 < added < 1
    assert_finished("unfinished_search", sets[1])
