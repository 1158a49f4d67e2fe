"""`fit_to_error` and `train --error`, with real but short trainings."""

import html
import json

import numpy as np
import pytest

import keras_pae as kp
from keras_pae.cli import main
from keras_pae.tuning import fit_to_error, hypermodel

QUICK = {"encoder": "modal", "recipe": kp.Recipe(epochs=(1, 1, 8), blend=0.0), "verbose": False}
X = np.linspace(0, 1, 60)


def sweep(count=60, noise=0.0):
    """Linear in three parameters, so that r = 4 holds it with one cluster and r = 3 cannot."""
    random = np.random.default_rng(0)
    parameters = random.uniform(0, 1, (count, 3))
    values = 2 + parameters @ np.sin(np.pi * np.outer([1, 2, 3], X))
    values += noise * values.std(axis=0).mean() * random.standard_normal(values.shape)
    return kp.Snapshots(values, nodes=X, parameters=parameters, parameter_names=["a", "b", "$c^"])


def test_the_command_finds_the_smallest_size_and_resumes_from_its_trials(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sweep().save("sweep.npz")
    command = "train sweep.npz --out run --error 2% --max-vertices 8 --encoder modal --epochs 1,1,8 --blend 0"
    fit, sizes = hypermodel.fit_stages, []

    def fit_but_stop_once(model, *arguments, **options):
        sizes.append((model.latent_dim, model.n_clusters))
        if len(sizes) == 2:
            raise KeyboardInterrupt
        return fit(model, *arguments, **options)

    monkeypatch.setattr(hypermodel, "fit_stages", fit_but_stop_once)
    assert main(command.split()) == 130
    assert main([*command.replace("2%", "3%").split(), "--resume"]) == 2
    assert main([*command.split(), "--resume"]) == 0
    assert sizes == [(4, 2), (3, 2), (3, 2), (4, 1)]

    model, metrics = kp.load_model("run"), json.loads((tmp_path / "run/metrics.json").read_text())
    assert (model.latent_dim, model.n_clusters, model.stage) == (4, 1, 3)
    assert metrics["sizing"]["is_met"] and metrics["test"]["pooled_error"] < 0.02
    verdict = model.notes[-1]
    assert verdict.startswith("The goal of 2.00 % is met") and verdict in capsys.readouterr().out
    page = html.unescape((tmp_path / "run/report.html").read_text(encoding="utf-8"))
    assert page.count(verdict) == 1 and "Error against size" in page and "against the parameters" in page
    assert len(list((tmp_path / "run").iterdir())) == 4


@pytest.mark.parametrize(
    ("data", "budget", "words"),
    [
        (sweep(noise=0.1), 4, "Noise limits it"),
        (sweep(), 2, "--max-vertices"),
        (kp.Snapshots(np.exp(-(((X - np.linspace(0, 1, 8)[:, None]) / 0.05) ** 2))), 2, "Too few snapshots"),
    ],
)
def test_a_goal_out_of_reach_gives_a_model_and_names_the_limit(data, budget, words):
    with pytest.warns(UserWarning, match=words):
        model = fit_to_error(data, 0.01, max_vertices=budget, **QUICK)
    assert "out of reach" in model.notes[-1] and len(model.vertices) <= budget
    assert np.isfinite(model.decode(model.encode(data))).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"error": 5}, "such as 0.01 for 1 %"),
        ({"error": 0}, "--error"),
        ({"max_vertices": 1}, "--max-vertices"),
        ({"latent_dim": 3}, "latent_dim is searched"),
        ({"split": "first"}, "split must be"),
        ({"train": sweep(3)}, "at least 4"),
        ({"train": np.ones((9, 4))}, "must be Snapshots"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(kp.InputError, match=message):
        fit_to_error(**{"train": sweep(), "error": 0.01} | arguments)


@pytest.mark.parametrize(
    ("flags", "message"), [("--error 1% -r 3", "without -r"), ("--max-vertices 9", "budget of")]
)
def test_flags_that_would_be_ignored_are_refused(flags, message, capsys):
    assert main(f"train absent.npz --out run {flags}".split()) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("text", ["1", "0", "100%", "1%%", "nan", "small"])
def test_an_error_that_is_no_share_is_refused(text, capsys):
    with pytest.raises(SystemExit):
        main(["train", "absent.npz", "--out", "run", "--error", text])
    assert "a percentage such as 1%" in capsys.readouterr().err
