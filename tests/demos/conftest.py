import numpy as np
import pytest

from keras_pae import flows
from keras_pae.demos.actuated_wake import ActuatedWake, Plan
from keras_pae.flows.cases import CylinderJet


@pytest.fixture(scope="session")
def short_wake():
    """A cylinder in a short channel that sheds on a mesh of some 2,000 unknowns."""
    cylinder = (0.25, 0.3, 0.05)

    def size(points):
        beside_wake = np.linalg.norm(points - np.clip(points, (0.25, 0.27), (0.7, 0.33)), axis=1)
        return 0.025 + 0.25 * beside_wake

    flow = flows.NavierStokes(
        *flows.channel_mesh((0, 1.1, 0, 0.6), [cylinder], size),
        viscosity=0.0018,
        boundary=lambda x, t: np.outer((x[:, 0] == 0) * x[:, 1] * (0.6 - x[:, 1]) / 0.06, [1, 0]),
        outflow=lambda x: x[:, 0] == 1.1,
        jets=[CylinderJet(cylinder, 45, 60), CylinderJet(cylinder, -60, -45)],
        probes=[(0.9, 1.0, bottom, bottom + 0.1) for bottom in (0.15, 0.25, 0.35)],
    )
    plan = Plan(time_step=0.004, growth=6, forced=1, piloted=2, watched=0.4, controlled=5, n_states=80)
    return ActuatedWake(flow, plan)
