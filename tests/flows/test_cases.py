import subprocess
import sys

import numpy as np
import pytest

import keras_pae as kp
from keras_pae import flows
from keras_pae.errors import DivergenceError


def test_double_cylinder_has_the_papers_set_up():
    flow = flows.cylinder_flow("double")
    velocity = flow.stokes()[0].reshape(2, -1).T
    x, y = flow.nodes.T
    assert flow.viscosity == pytest.approx(1 / 60)
    np.testing.assert_allclose(velocity[x == -20, 0], 1.5 * (1 - (y[x == -20] / 20) ** 2), atol=1e-12)
    for wall in (np.abs(y) == 20, np.hypot(x, y - 1) < 0.5001, np.hypot(x, y + 1) < 0.5001):
        assert wall.sum() > 30 and not velocity[wall].any()
    assert velocity[x == 50, 0].max() == pytest.approx(1.5, rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"case": "triple"}, "case must be one of"),
        ({"resolution": "fine"}, "resolution must be one of"),
        ({"reynolds": float("nan")}, "reynolds must be a finite number above 0"),
        ({"case": "double", "end": 10}, "start=240 and end=10"),
        ({"n_snapshots": 0}, "n_snapshots must be a whole number"),
        ({"time_step": 0}, "time_step must be a finite number above 0"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(kp.InputError, match=message):
        flows.simulate(**{"case": "single"} | arguments)


def test_a_mesh_of_another_channel_is_refused(small_flow):
    with pytest.raises(kp.InputError, match="double cylinder's channel"):
        flows.cylinder_flow("double", mesh=(small_flow.nodes, small_flow.cells))


def test_flows_and_lpv_import_without_tensorflow():
    code = "import sys, keras_pae.flows, keras_pae.lpv; sys.exit('tensorflow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_default_step_that_blows_up_is_halved(small_flow, monkeypatch, capsys):
    steps = []

    def fragile(*arguments, time_step, progress):
        steps.append(time_step)
        if len(steps) == 1:
            raise DivergenceError
        return flows.integrate(*arguments, time_step=time_step)

    monkeypatch.setattr(flows.cases, "cylinder_flow", lambda *_, **__: small_flow)
    monkeypatch.setattr(flows.cases, "integrate", fragile)
    assert len(flows.simulate("single", end=0.01, n_snapshots=2, progress=True)) == 2
    assert steps == [steps[0], steps[0] / 2] and "starting again" in capsys.readouterr().err
