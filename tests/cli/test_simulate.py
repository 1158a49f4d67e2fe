import numpy as np
import pytest

import keras_pae as kp
from keras_pae.cli import main


def test_writes_snapshots_with_their_mesh_and_mass(tmp_path, capsys):
    out = tmp_path / "wake.npz"
    out.write_text("old")
    times = ["--start", "0.01", "--end", "0.05", "--n-snapshots", "4"]
    assert main(["simulate", "single", "--out", str(out), "--overwrite", *times]) == 0
    data = kp.load_snapshots(out)
    np.testing.assert_allclose(data.times, [0.01, 0.02, 0.03, 0.04])
    assert data.values.shape == (4, 2 * len(data.nodes)) and data.cells.shape[1] == 6
    assert data.mass.sum() / 2 == pytest.approx(5 - np.pi * 0.05**2, rel=1e-4)
    printed = capsys.readouterr()
    assert "Wrote 4 snapshots" in printed.out and "Simulating" in printed.err


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("wake.txt", [], "ending in .npz"),
        ("taken.npz", [], "--overwrite"),
        ("wake.npz", ["--reynolds", "-3"], "reynolds must be a finite number above 0"),
        ("wake.npz", ["--reynolds", "1e6", "--time-step", "0.2", "--n-snapshots", "2"], "blew up"),
    ],
)
def test_a_mistake_gets_a_message_and_no_file(tmp_path, capsys, name, options, message):
    (tmp_path / "taken.npz").write_text("old")
    assert main(["simulate", "single", "--out", str(tmp_path / name), *options]) == 2
    assert message in capsys.readouterr().err
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"taken.npz": "old"}
