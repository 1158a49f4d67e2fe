import numpy as np
import pytest

from keras_pae import flows


@pytest.fixture(scope="session")
def small_flow():
    """The single cylinder on a mesh of some 2,000 unknowns, at a Reynolds number that it can carry."""
    mesh = flows.channel_mesh(
        (0, 5, 0, 1),
        [(2 / 3, 0.5, 0.05)],
        lambda x: np.minimum(0.02 + 0.3 * np.linalg.norm(x - (2 / 3, 0.5), axis=1), 0.25),
    )
    return flows.cylinder_flow("single", mesh=mesh, reynolds=10)


@pytest.fixture(scope="session")
def small_run(small_flow):
    return flows.integrate(small_flow, small_flow.stokes()[0], np.linspace(0, 0.8, 41), time_step=0.005)


@pytest.fixture(scope="session")
def actuated(small_flow):
    return flows.cylinder_flow(
        "single", mesh=(small_flow.nodes, small_flow.cells), reynolds=10, actuated=True
    )


@pytest.fixture(scope="session")
def steady(actuated):
    return actuated.steady()[0]
