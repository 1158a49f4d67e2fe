import numpy as np
import pytest

import keras_pae as kp
from keras_pae import flows
from keras_pae.cli import main
from keras_pae.demos import control
from keras_pae.report.closed_loop import ClosedLoop


def assert_stabilised(folder, steady):
    """Judge by the files alone: the wake sheds while the jets are idle, and then comes to rest."""
    run = kp.load_snapshots(folder / "closed_loop.npz")
    deviations = np.asarray(run.values) - steady
    distances = np.sqrt(np.sum(deviations.T * (run.mass @ deviations.T), axis=0))
    switch = run.inputs.any(axis=1).argmax()
    assert switch > 5 and distances[:switch].min() > 0.9 * distances.max()
    assert np.ptp(deviations[:switch], axis=0).max() > 0.5
    assert distances[-1] < distances[switch] / 100
    assert np.abs(run.inputs).max() <= 1
    page = (folder / "closed_loop.html").read_text(encoding="utf-8")
    assert "Stabilised" in page and page.count("<img") == 2
    np.testing.assert_allclose(kp.load_model(folder).target, steady, atol=1e-4)


def test_a_short_wake_is_stabilised_from_developed_shedding(short_wake, tmp_path):
    control.stabilise(short_wake, tmp_path / "run", say=print, epochs=(1, 1, 5))
    assert_stabilised(tmp_path / "run", short_wake.steady)


@pytest.mark.slow
def test_the_command_stabilises_the_cylinder_wake(tmp_path, capsys):
    assert main(["demo", "--control", "--out", str(tmp_path / "run")]) == 0
    assert (tmp_path / "run/closed_loop.html").as_uri() in capsys.readouterr().out
    assert_stabilised(tmp_path / "run", flows.cylinder_flow("single").steady()[0])


def test_the_symmetric_part_drops_an_antisymmetric_deviation(short_wake):
    x, y = (short_wake.flow.nodes - (0, 0.3)).T
    even, odd = np.r_[y**2, x * y], np.r_[x * y, x]
    part = short_wake.symmetric(short_wake.steady + even + odd)
    np.testing.assert_allclose(part, short_wake.steady + even, atol=1e-12)


def test_a_loop_that_falls_short_is_not_called_stabilised():
    run = kp.Snapshots(np.eye(3), times=[0, 1, 2])
    loop = ClosedLoop(run, np.zeros(3), 1, distances=np.array([9, 1, 0.02]), outputs=np.zeros((3, 6)))
    assert loop.fall == 50 and loop.verdict.startswith("Not stabilised")
