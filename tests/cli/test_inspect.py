import json
import re
import subprocess
import sys

import numpy as np
import pytest

from keras_pae.cli import main


@pytest.fixture
def wave(tmp_path):
    """A travelling wave, of rank 2, with time last."""
    x, t = np.linspace(0, 1, 40), np.linspace(0, 2, 15)
    np.savez(tmp_path / "wave.npz", u=np.sin(6 * x[:, None] - t), x=x, t=t)
    return str(tmp_path / "wave.npz")


def test_inspect_shows_the_data_and_the_pod_errors(wave, capsys):
    assert main(["inspect", wave]) == 0
    out, err = capsys.readouterr()
    assert re.search(r"snapshots +15\nstate size +40 ", out) and "40 in 1-D, within [0, 1]" in out
    errors = {int(rank): float(plain) for rank, plain in re.findall(r"(?m)^ +(\d+) +([\d.]+) %", out)}
    assert errors[1] > 10 and errors[2] == 0
    assert "time is the last axis" in err and "using the identity" in err


def test_inspect_starts_neither_tensorflow_nor_dask(wave):
    script = (
        "import sys; from keras_pae.cli import main; status = main(['inspect', sys.argv[1]]);"
        "sys.exit(status or bool({'tensorflow', 'keras', 'dask'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", script, wave], capture_output=True).returncode == 0


def test_a_mistake_gets_status_2_and_the_flag_that_mends_it(tmp_path, capsys):
    random = np.random.default_rng(0)
    np.savez(tmp_path / "a.npz", rho=random.random((5, 9)), p=random.random((5, 9)))
    assert main(["inspect", str(tmp_path / "a.npz")]) == 2
    assert "--field" in capsys.readouterr().err
    assert (
        main(["inspect", str(tmp_path / "a.npz"), "--field", "rho,p", "--weights", "p=0.01", "--no-pod"]) == 0
    )
    out, err = capsys.readouterr()
    assert "rho, p (blocked)" in out and "POD" not in out and "weights: rho 1, p 0.01" in err


@pytest.mark.parametrize(
    "values", [np.zeros((4, 9)), np.ones((4, 9)), np.ones((1, 9))], ids=["zero", "equal", "one"]
)
def test_degenerate_data_gives_no_nan(tmp_path, capsys, values):
    np.save(tmp_path / "a.npy", values)
    assert main(["inspect", str(tmp_path / "a.npy")]) == 0
    assert "nan" not in capsys.readouterr().out


def test_the_schema_is_shown_saved_and_passed_back_even_after_a_refusal(tmp_path, capsys):
    np.savez(tmp_path / "a.npz", u=np.random.default_rng(0).random((30, 8)), clock=np.arange(8.0))
    command, file = ["inspect", str(tmp_path / "a.npz"), "--no-pod"], tmp_path / "schema.json"
    assert main([*command, "--save-schema", str(file)]) == 2
    assert "--schema" in capsys.readouterr().err
    schema = json.loads(file.read_text())
    schema["axes"]["u"]["is"], schema["roles"]["clock"] = ["space", "time"], "time"
    file.write_text(json.dumps(schema))
    assert main([*command, "--schema", str(file)]) == 0
    out = capsys.readouterr().out
    assert re.search(r"snapshots +8\n", out) and "time: clock (the schema says so)" in out
    assert main([*command, "--schema", str(file), "--save-schema", str(file)]) == 2
    assert "--overwrite" in capsys.readouterr().err
