from functools import partial

import numpy as np
import pytest
import suite
from problems import PROBLEMS, Problem
from suite_tables import Row, short_table

import keras_pae as kp


def cells(table, label):
    line = next(line for line in table.splitlines() if line.startswith(f"| {label}"))
    return [cell.strip() for cell in line.split("|")[2:-1]]


@pytest.mark.parametrize(("pooled", "expected"), [(False, 2 / 8), (True, np.sqrt(8 / (16 + 16)))])
def test_both_errors_by_hand(pooled, expected):
    data = kp.Snapshots(np.array([[1.0, 0], [3, 0], [4, 0], [0, 0]]), mass=[4.0, 1.0])
    problem = Problem("by hand", lambda: data, lambda _: np.arange(4) >= 2, pooled=pooled)
    examination = suite.Examination(problem, data)
    assert examination.error(lambda states: states + [1, 0], examination.test) == pytest.approx(expected)
    assert examination.spread(np.array([[2.0, 6.0]])) == pytest.approx(3)


def test_the_table_names_the_strongest_rival_and_takes_geometric_means():
    rivals = {"pod": 0.5, "centred_pod": 0.4, "quadratic": 0.3, "kernel": 0.2, "limit": 0.001}
    rows = [
        Row(name, PROBLEMS[name], {"modal": {"train": 1e-9, "test": error}}, rivals)
        for name, error in (("transport", 0.01), ("neuron", 0.04), ("spiral", 0.16))
    ]
    table = short_table(rows)
    assert cells(table, "Limit cycle (`spiral`) †") == ["< 0.00010", "16.0", "50.0", "20.0", "Kernel"]
    means = [cells(table, f"**Geometric mean, {group}")[1] for group in ("development", "only", "all")]
    assert means == ["2.00", "16.0", "4.00"]


def test_a_file_is_measured_once(wave, tmp_path, monkeypatch, capsys):
    wave.save(tmp_path / "wave.npz")
    arguments = ["--problems", "--files", str(tmp_path / "wave.npz"), "--encoders", "modal"]
    arguments += ["--work", str(tmp_path / "work")]
    monkeypatch.setattr(kp, "fit_stages", partial(kp.fit_stages, epochs=(4, 1, 8)))
    suite.main(arguments)
    tables = capsys.readouterr().out
    figures = [float(cell.removeprefix("<")) for cell in cells(tables, "`wave.npz`")]
    _, test, pod, centred, _, kernel, strongest, limit, _ = figures
    assert limit < test < centred < pod
    assert strongest == kernel

    monkeypatch.setattr(kp, "fit_stages", None)
    suite.main(arguments)
    assert capsys.readouterr() == (tables, "")


def test_a_file_that_cannot_be_split_is_named(wave, tmp_path, capsys):
    wave[:2].save(tmp_path / "short.npz")
    with pytest.raises(SystemExit):
        suite.main(["--problems", "--files", str(tmp_path / "short.npz"), "--work", str(tmp_path)])
    assert "short.npz: a split by blocks needs 3 snapshots, but there are 2" in capsys.readouterr().err
