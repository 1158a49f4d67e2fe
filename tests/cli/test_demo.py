import numpy as np

from keras_pae.cli import main
from keras_pae.demos.wake import coarse_wake


def test_demo_caches_its_flow_and_keeps_earlier_runs(tmp_path, wave, monkeypatch, capsys):
    simulations = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr("keras_pae.flows.simulate", lambda *a, **k: simulations.append(a) or wave)
    (tmp_path / "demo").mkdir()
    assert main(["demo", "--epochs", "1,0,0"]) == 0
    assert (tmp_path / "demo-2/report.html").as_uri() in capsys.readouterr().out
    assert (tmp_path / "demo-2/exported/encoder.tflite").exists()
    np.testing.assert_array_equal(coarse_wake().values, wave.values)
    assert len(simulations) == 1


def test_the_control_demo_refuses_a_taken_folder_before_it_simulates(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("keras_pae.flows.cylinder_flow", None)
    (tmp_path / "notes.txt").write_text("mine")
    assert main(["demo", "--control", "--out", str(tmp_path)]) != 0
    assert "already exists" in capsys.readouterr().err
