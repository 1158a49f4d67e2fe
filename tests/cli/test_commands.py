import errno
import html
import json
import shutil
import signal
import subprocess
import sys

import numpy as np
import pytest

import keras_pae as kp
from keras_pae.cli import COMMANDS, main

OPTIONS = ["-r", "3", "-k", "3", "--train-size", "90", "--encoder", "modal", "--epochs", "1,1,10"]


@pytest.fixture(scope="module")
def folder(wave, tmp_path_factory):
    """Holds wave.npz, the finished `run`, and what its process printed."""
    folder = tmp_path_factory.mktemp("commands")
    wave.save(folder / "wave.npz")
    command = [sys.executable, "-m", "keras_pae", "train", "wave.npz", "--out", "run", *OPTIONS]
    with (folder / "out").open("w") as out, (folder / "err").open("w") as err:
        assert subprocess.run(command, cwd=folder, stdout=out, stderr=err).returncode == 0
    return folder


@pytest.fixture
def here(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(folder, tmp_path / "copy"))
    return tmp_path / "copy"


def refused(capsys, *arguments):
    assert main(arguments) == 2
    return capsys.readouterr().err


def test_train_writes_a_run_and_prints_only_its_own_words(folder, trained_modal, wave):
    assert {path.name for path in (folder / "run").iterdir()} == {
        "model.keras",
        "metrics.json",
        "report.html",
        "run.json",
    }
    metrics = json.loads((folder / "run/metrics.json").read_text())
    expected = kp.evaluate(trained_modal, wave[90:]).reconstruction_error
    assert metrics["test"]["reconstruction_error"] == pytest.approx(expected)
    assert "Test set: The model beats POD" in (folder / "out").read_text()
    lines = (folder / "err").read_text().splitlines()
    assert all(line.startswith(("note:", "stage", "90 training")) for line in lines), lines
    assert any("stage 3" in line and "s left" in line for line in lines)


def test_help_imports_nothing_heavy():
    code = f"""
import contextlib, sys
from keras_pae.cli import main
for command in {list(COMMANDS)}:
    with contextlib.suppress(SystemExit):
        main([command, "--help"])
sys.exit(" ".join({{"tensorflow", "keras", "sklearn", "matplotlib"}} & set(sys.modules)) or 0)
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_evaluate_encode_and_decode(here, wave, capsys):
    assert main(["evaluate", "run", "wave.npz", "--train-size", "90", "--json"]) == 0
    stored = json.loads((here / "run/metrics.json").read_text())["test"]
    assert json.loads(capsys.readouterr().out)["reconstruction_error"] == pytest.approx(
        stored["reconstruction_error"]
    )
    model = kp.load_model("run")
    for flags, expected in [([], model(wave.values)), (["--project"], model.project(wave) @ model.vertices)]:
        assert (
            main(["encode", "run/model.keras", "wave.npz", "--out", "codes.csv", "--overwrite", *flags]) == 0
        )
        assert main(["decode", "run", "codes.csv", "--out", "states.npy", "--overwrite"]) == 0
        np.testing.assert_allclose(np.load("states.npy"), expected, atol=1e-4)
    assert main(["decode", "run", "codes.csv", "--out", "states.pvd"]) == 0
    np.testing.assert_allclose(kp.load_snapshots("states.pvd").nodes, wave.nodes)


def test_a_split_is_recorded_and_evaluate_finds_it_again(here, wave, capsys):
    options = ["--encoder", "modal", "--epochs", "0,0,1", "--blend", "0", "--seed", "5", "--no-recency"]
    assert main(["train", "wave.npz", "--out", "run", "--overwrite", "--split", "blocks", *options]) == 0
    stored = json.loads((here / "run/metrics.json").read_text())["test"]
    expected = kp.evaluate(kp.load_model("run"), wave.hold_out(0.2, "blocks", seed=5)[1])
    assert stored["pooled_error"] == pytest.approx(expected.pooled_error)
    capsys.readouterr()
    assert main(["evaluate", "run", "wave.npz", "--split", "blocks", "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["pooled_error"] == pytest.approx(stored["pooled_error"])
    assert "may have seen" not in printed.err
    assert main(["evaluate", "run", "wave.npz", "--split", "last"]) == 0
    assert "may have seen" in capsys.readouterr().err


def test_a_test_set_beyond_the_range_is_named_in_the_output_the_metrics_and_the_report(here, capsys):
    x, t = np.linspace(0, 1, 60), np.linspace(0, 1, 50)[:, None]
    np.save("pulse.npy", np.exp(-(((x - t) / 0.2) ** 2)))
    options = ["--time-axis", "first", "--encoder", "modal", "--epochs", "0,0,1", "--blend", "0"]
    assert main(["train", "pulse.npy", "--out", "pulse", *options]) == 0
    note = json.loads((here / "pulse/metrics.json").read_text())["test"]["range_note"]
    assert "--split blocks" in note and "The training error" in note
    assert note in capsys.readouterr().out
    assert note in html.unescape((here / "pulse/report.html").read_text(encoding="utf-8"))


def test_a_target_file_reaches_the_model_and_the_output_says_so(here, wave, capsys):
    np.save("steady.npy", wave.values[0])
    options = ["--encoder", "modal", "--epochs", "0,0,1", "--blend", "0", "--target", "steady.npy"]
    assert main(["train", "wave.npz", "--out", "aimed", *options]) == 0
    printed = capsys.readouterr().out
    assert "POD of the deviations from the target" in printed and "at the target, left out" in printed
    np.testing.assert_array_equal(kp.load_model("aimed").target, wave.values[0])


def test_variation_that_float32_loses_is_noted_once(here, wave, capsys, recwarn):
    kp.Snapshots(101325 + 0.01 * wave.values).save("pressure.npz")
    options = ["--encoder", "modal", "--epochs", "0,0,1", "--blend", "0"]
    assert main(["train", "pressure.npz", "--out", "pressure", *options]) == 0
    assert capsys.readouterr().err.count("float32 cannot hold") == 1
    assert not [warning for warning in recwarn if "float32" in str(warning.message)]
    assert "float32 cannot hold" in (here / "pressure/report.html").read_text(encoding="utf-8")


def test_mistakes_get_status_2_and_change_nothing(here, capsys):
    np.save("small.npy", np.arange(35.0).reshape(5, 7))
    np.save("codes.npy", [[0.5, 0.5, 0.5]])
    before = {path: path.read_bytes() for path in here.rglob("*") if path.is_file()}
    train = ["train", "wave.npz", *OPTIONS]
    assert "--overwrite" in refused(capsys, *train, "--out", "run")
    assert "seed was 0 and is now 1" in refused(capsys, *train, "--out", "run", "--resume", "--seed", "1")
    assert "other data" in refused(capsys, *train, "--out", "run", "--resume", "--mass", "identity")
    assert "at least 2" in refused(capsys, *train, "--out", "run", "--overwrite", "-r", "1")
    assert "more than the 90" in refused(capsys, *train, "--out", "new", "-k", "91")
    assert "diverged" in refused(capsys, *train, "--out", "new", "--learning-rate", "1e30")
    assert "cannot write" in refused(capsys, *train, "--out", "wave.npz/run")
    assert "pass only one" in refused(capsys, *train, "--out", "new", "--split", "blocks")
    assert "at least 2" in refused(capsys, "train", "wave.npz", "--out", "new", "--split", "runs")
    assert "a target is one state" in refused(capsys, *train, "--out", "new", "--target", "wave.npz")
    assert "--target small.npy" in refused(capsys, *train, "--out", "new", "--target", "small.npy")
    assert "400" in refused(capsys, "evaluate", "run", "small.npy")
    assert "not a .keras model" in refused(capsys, "evaluate", "small.npy", "wave.npz")
    assert "missing" in refused(capsys, "evaluate", "missing", "wave.npz")
    assert "already exists" in refused(capsys, "encode", "run", "wave.npz", "--out", "small.npy")
    assert "7 columns" in refused(capsys, "decode", "run", "small.npy", "--out", "x.npy")
    assert "row 1" in refused(capsys, "decode", "run", "codes.npy", "--out", "x.npy")
    assert {path: path.read_bytes() for path in here.rglob("*") if path.is_file()} == before
    assert not (here / "new").exists()
    assert main([*train, "--out", "run", "--resume"]) == 0
    assert "finished already" in capsys.readouterr().out


def test_a_full_disk_or_a_locked_folder_is_reported_before_training(here, capsys, monkeypatch):
    def locked(**options):
        raise PermissionError(errno.EACCES, "Permission denied")

    usage = shutil.disk_usage(here)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    assert "0.0 MB free" in refused(capsys, "train", "wave.npz", "--out", "new")
    monkeypatch.setattr("keras_pae._support.files.tempfile", type("", (), {"TemporaryFile": locked}))
    assert "Permission denied" in refused(capsys, "train", "wave.npz", "--out", "new")


# Checkpoints every epoch, and sends itself a real signal in the given epoch of the given stage.
SIGNALLED = """
import os, signal, sys
from keras_pae.cli import main
from keras_pae.training import checkpoint
signal.signal(signal.SIGINT, signal.default_int_handler)
number, stage, *arguments = sys.argv[1:]
checkpoint.INTERVAL, save = 0, checkpoint.StageCheckpoint.on_epoch_end
def on_epoch_end(self, epoch, logs=None):
    if (self.path.stem, epoch) == (stage, 3 if stage == "fine_tune" else 0):
        os.kill(os.getpid(), int(number))
    save(self, epoch, logs)
checkpoint.StageCheckpoint.on_epoch_end = on_epoch_end
sys.exit(main(arguments))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_resume_after_a_signal_in_each_stage(here, capsys):
    arguments = ["train", "wave.npz", "--out", "broken", "--resume", *OPTIONS]
    for number, stage in [
        (signal.SIGKILL, "cae"),
        (signal.SIGTERM, "clusters"),
        (signal.SIGINT, "fine_tune"),
    ]:
        command = [sys.executable, "-c", SIGNALLED, str(int(number)), stage, *arguments]
        result = subprocess.run(command, capture_output=True, text=True)
        assert result.returncode == (130 if number == signal.SIGINT else -number)
        assert "Traceback" not in result.stderr
    assert "--resume" in result.stderr
    assert "unfinished" in refused(capsys, "evaluate", "broken", "wave.npz")
    assert main(arguments) == 0
    assert (here / "broken/metrics.json").read_text() == (here / "run/metrics.json").read_text()
