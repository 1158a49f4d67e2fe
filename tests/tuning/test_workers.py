"""Real processes, which talk over loopback."""

import csv
import json
import re
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import keras_pae as kp
from keras_pae.tuning import search

QUICK = {"encoder": "modal", "epochs": (0, 0, 1)}
EXAMPLES = Path(__file__).parents[2] / "tuning"


def processes_of(run):
    return [p for p in psutil.process_iter(["cmdline"]) if str(run) in (p.info["cmdline"] or ())]


def wait_for(condition):
    deadline = time.monotonic() + 600
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return result


def oracle(run):
    path = run / "search" / "oracle.json"
    return json.loads(path.read_text()) if path.exists() else {"ongoing_trials": {}, "end_order": []}


def scored(run):
    return [
        row["id"] for row in csv.DictReader((run / "trials.csv").read_text().splitlines()) if row["error"]
    ]


@pytest.fixture
def tune(wave, tmp_path):
    """Starts `keras-pae tune` into tmp_path / "run"."""
    wave.save(tmp_path / "wave.npz")
    command = [sys.executable, "-m", "keras_pae", "tune", "wave.npz", "--out", str(tmp_path / "run")]
    started = []

    def start(*flags):
        flags = ("--encoder=modal", "--epochs=0,0,1", *flags)
        started.append(subprocess.Popen([*command, *flags], cwd=tmp_path, stderr=subprocess.PIPE, text=True))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.mark.slow
def test_a_chief_and_two_workers(wave, tmp_path, capsys):
    run = tmp_path / "run"
    result = search(run, wave[:100], max_trials=2, workers=2, **QUICK)
    assert "chief on 127.0.0.1:" in capsys.readouterr().err
    assert scored(run) == ["0", "1"] and not processes_of(run)
    assert {path.name for path in run.glob("search/*.log")} == {"worker0.log", "worker1.log"}
    reloaded = kp.evaluate(kp.load_model(run), wave[85:95])
    assert reloaded.reconstruction_error == pytest.approx(result.trials.best.error, rel=1e-5)


def test_a_taken_port_is_named(wave, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(kp.InputError, match="cannot listen"):
        search(tmp_path, wave, listen=f"127.0.0.1:{taken.getsockname()[1]}", verbose=False, **QUICK)


@pytest.mark.slow
def test_no_trial_is_lost_to_a_killed_worker_or_a_killed_chief(tune, tmp_path):
    run = tmp_path / "run"
    chief = tune("--workers=2", "--max-trials=6")
    wait_for(lambda: len(oracle(run)["ongoing_trials"]) == 2)
    next(p for p in psutil.Process(chief.pid).children() if "worker0" in p.cmdline()).kill()
    wait_for(lambda: len(oracle(run)["end_order"]) >= 2)
    chief.kill()
    assert "restarting a worker: worker0" in chief.communicate()[1]
    wait_for(lambda: not processes_of(run))

    kept = {
        path: path.stat().st_mtime_ns for i in oracle(run)["end_order"] for path in run.glob(f"*/*_{i}/*")
    }
    assert tune("--max-trials=6", "--resume").wait() == 0
    assert scored(run) == list("012345")
    assert kept and all(path.stat().st_mtime_ns == changed for path, changed in kept.items())


@pytest.mark.slow
def test_a_worker_joins_a_listening_chief(tune, tmp_path):
    run = tmp_path / "run"
    chief = tune("--workers=0", "--listen=127.0.0.1:0", "--max-trials=2")
    address = next(found[1] for line in chief.stderr if (found := re.match(r"chief on (\S+),", line)))
    assert subprocess.run([sys.executable, "-m", "keras_pae.tuning", run, address]).returncode == 0
    assert chief.wait() == 0 and scored(run) == ["0", "1"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ["custom_space.py", "--trials=2", "--epochs=3"],
        ["hyperband.py", "--max-epochs=1"],
        ["parallel.py", "--trials=2", "--workers=1", "--epochs", "1", "0", "3"],
    ],
    ids=lambda arguments: arguments[0],
)
def test_the_examples(wave, tmp_path, arguments):
    wave.save(tmp_path / "wave.npz")
    command = [sys.executable, EXAMPLES / arguments[0], "wave.npz", "--out=out", *arguments[1:]]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert kp.evaluate(kp.load_model(tmp_path / "out"), wave).reconstruction_error < 0.2
