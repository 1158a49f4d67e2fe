import csv
import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import keras_pae as kp
from keras_pae.cli import main
from keras_pae.runs.split import Split
from keras_pae.tuning import Trial, Trials, hypermodel, search, tuner


@pytest.fixture
def quick(wave, tmp_path, fits, monkeypatch):
    """`search` into tmp_path / "run", without training and with an empty report and figure."""
    monkeypatch.setattr(kp.report, "write_report", lambda path, *_, **__: path.touch())
    monkeypatch.setattr(Figure, "savefig", lambda _, path, **__: path.touch())
    usual = {"encoder": "modal", "algorithm": "random", "max_trials": 3, "verbose": False}
    return lambda data=wave, **options: search(tmp_path / "run", data, **usual | options)


def fail_on(monkeypatch, outcomes):
    """Raise each exception in `outcomes` in its turn, and fit as before in a turn that has None."""
    fit, turns = hypermodel.fit_stages, iter(outcomes)

    def failing(*args, **options):
        if error := next(turns, None):
            raise error
        return fit(*args, **options)

    monkeypatch.setattr(hypermodel, "fit_stages", failing)


def test_the_command_outlives_a_diverging_trial_and_keeps_the_best_model(wave, tmp_path, capsys):
    wave.save(tmp_path / "wave.npz")
    run = tmp_path / "run"
    settings = ("depth=1", "width=1", "weight_decay=0", "blend=0", "fine_tune_learning_rate=4e-3,1e38")
    flags = [f"--set={setting}" for setting in settings]
    flags += ["-r=3", "-k=2", "--encoder=modal", "--epochs=0,0,2", "--train-size=100", f"--out={run}"]
    assert main(["tune", str(tmp_path / "wave.npz"), *flags]) == 0

    names = {
        "model.keras",
        "metrics.json",
        "report.html",
        "run.json",
        "trials.csv",
        "trade_off.png",
        "search",
    }
    assert {path.name for path in run.iterdir()} == names
    good, diverged = csv.DictReader((run / "trials.csv").read_text().splitlines())
    assert "diverged" in diverged["failure"] and not diverged["error"]
    model = kp.load_model(run)
    assert model.stage == 3
    assert kp.evaluate(model, wave[85:95]).reconstruction_error == pytest.approx(
        float(good["error"]), rel=1e-6
    )
    metrics = json.loads((run / "metrics.json").read_text())
    assert metrics["test"]["n_snapshots"] == 20 and len(metrics["history"]["fine_tune"]["loss"]) == 2
    output = capsys.readouterr()
    assert "Test set: The model" in output.out and "Traceback" not in output.err


def test_an_interrupted_search_resumes_with_the_same_proposals_and_can_grow(
    quick, fits, monkeypatch, tmp_path
):
    whole = quick().trials
    old = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    assert (whole[0].settings["latent_dim"], whole[0].settings["n_clusters"]) == (3, 5)
    fits.clear()
    fail_on(monkeypatch, [None, KeyboardInterrupt()])
    with pytest.raises(KeyboardInterrupt, match="--resume"):
        quick(overwrite=True)
    assert {path: path.read_bytes() for path in old} == old
    resumed = quick(resume=True).trials
    assert [trial.settings for trial in resumed] == [trial.settings for trial in whole]
    assert len(fits) == 3
    assert quick(resume=True, max_trials=4).trials[:3] == resumed
    assert len(fits) == 4


@pytest.mark.parametrize("algorithm", ["random", "bayesian"])
def test_a_small_space_is_tried_once_through(quick, only, fits, monkeypatch, algorithm):
    monkeypatch.setattr(tuner, "OPENING_TRIALS", 2)
    options = {"space": only({"latent_dim": [2, 4], "n_clusters": [2, 3, 4]}), "max_vertices": 8}
    trials = quick(max_trials=9, algorithm=algorithm, **options).trials
    assert sorted(trial.n_vertices for trial in trials) == [4, 6, 8, 8] and len(fits) == 4
    assert quick(max_trials=9, algorithm=algorithm, resume=True, **options).trials == trials


def test_a_search_with_a_target_and_runs(wave, tmp_path, monkeypatch):
    monkeypatch.setattr(kp.report, "write_report", lambda path, *_, **__: path.touch())
    target, run = wave.values.mean(axis=0), tmp_path / "run"
    data = kp.Snapshots(wave.values, runs=np.arange(120) // 20)
    data.save(tmp_path / "runs.npz")
    np.save(tmp_path / "target.npy", target[None])
    command = f"tune {tmp_path}/runs.npz --out {run} --max-trials 1 --epochs 0,0,1 --split runs".split()
    command += ["--set", "blend=0"]
    assert main([*command, "--target", str(tmp_path / "target.npy")]) == 0
    model, (train, _) = kp.load_model(run), data.hold_out(0.2, "runs")
    np.testing.assert_allclose(model.decode(model.encode(target)), target, atol=2e-6)
    (trial,) = csv.DictReader((run / "trials.csv").read_text().splitlines())
    assert kp.evaluate(model, train[40:60]).reconstruction_error == pytest.approx(float(trial["error"]))
    assert Split.of_run(run).by == "runs"
    assert main([*command, "--resume"]) == 2


def test_many_failures_in_a_row_do_not_end_a_search(quick, monkeypatch):
    fail_on(monkeypatch, [kp.DivergenceError("it blew up")] * 7)
    with pytest.raises(kp.DivergenceError, match="none of the 3 trials .* because it blew up"):
        quick()
    assert quick(resume=True, max_trials=8).trials.best.id == "7"


def test_resuming_is_refused_for_another_search(quick, wave, tmp_path):
    quick(max_trials=1)
    with pytest.raises(kp.InputError, match="--resume"):
        quick()
    with pytest.raises(kp.InputError, match="max_vertices was 15 and is now 6"):
        quick(resume=True, max_vertices=6)
    with pytest.raises(kp.InputError, match="other data"):
        quick(wave[1:], resume=True)
    (tmp_path / "run/search/oracle.json").write_text("{")
    with pytest.raises(kp.InputError, match="is damaged"):
        quick(resume=True)
    (tmp_path / "run/search/search.json").write_text('{"format_version": 99}')
    with pytest.raises(kp.InputError, match="newer format"):
        quick(resume=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_trials": 0}, "--max-trials"),
        ({"workers": 0}, "--workers"),
        ({"listen": "8000"}, "HOST:PORT"),
        ({"algorithm": "grid"}, "algorithm must be"),
        ({"space": {"ridge": -1}}, "ridge must be"),
        ({"test": [1.0]}, "test must be Snapshots"),
    ],
)
def test_a_refused_search_leaves_no_folder(quick, tmp_path, options, message):
    with pytest.raises(kp.InputError, match=message):
        quick(**options)
    assert not list(tmp_path.iterdir())


def test_overwriting_spares_a_folder_that_is_not_a_search(quick, tmp_path):
    own = tmp_path / "run" / "search" / "notes.txt"
    own.parent.mkdir(parents=True)
    own.write_text("mine")
    with pytest.raises(kp.InputError, match="not of a search"):
        quick(overwrite=True)
    assert own.read_text() == "mine"


def test_the_trade_off():
    rows = [(3, 5, 0.02), (2, 2, 0.08), (2, 4, 0.09), (3, 3, 0.01), (3, 3, 0.03)]
    scored = [
        Trial(str(i), {"latent_dim": r, "n_clusters": k}, e, e / 2, 1.5) for i, (r, k, e) in enumerate(rows)
    ]
    trials = Trials([*scored, Trial("5", {"latent_dim": 2, "n_clusters": 1}, failure="diverged")])
    assert [trial.id for trial in trials.front] == ["1", "3"] and trials.best.id == "3"
    table = [line.split() for line in str(trials).splitlines()]
    assert table[4] == ["3", "9", "1.00", "0.500", "1.50", "3", "3"]
    assert table[6] == ["5", "2", "failed", "2", "1"]
    assert trials.plot().axes[0].lines[0].get_xydata().tolist() == [[4, 8], [9, 1], [15, 1]]
