import numpy as np
import pytest
from problems import PROBLEMS, ensembles, waves

SIMULATED = [pytest.param(name, marks=[pytest.mark.slow] * (name == "wake")) for name in PROBLEMS]


def test_at_least_a_third_is_only_reported():
    assert 3 * sum(not problem.development for problem in PROBLEMS.values()) >= len(PROBLEMS)


@pytest.mark.parametrize("name", SIMULATED)
def test_a_problem_is_tested_within_its_range(name, tmp_path):
    problem = PROBLEMS[name]
    data = problem.snapshots(tmp_path / "snapshots.npz")
    train, test = problem.split(data)
    assert len(train) + len(test) == len(data)
    assert 0.15 < len(test) / len(data) < 0.3
    assert data.times is not None or data.parameters is not None

    mean = train.values.mean(axis=0)
    reach, test_reach = (np.linalg.norm(part.values - mean, axis=1).max() for part in (train, test))
    assert 0 < test_reach < 1.05 * reach
    if data.parameters is not None:
        assert (train.parameters.min(axis=0) < test.parameters.min(axis=0)).all()
        assert (train.parameters.max(axis=0) > test.parameters.max(axis=0)).all()
    if data.runs is not None:
        assert not set(train.runs) & set(test.runs)


def test_the_shock_tube_has_the_exact_density_on_both_sides_of_its_contact():
    data = waves.shock_tube()
    density = np.interp([0.59, 0.83], data.nodes[:, 0], data.values[-1, : len(data.nodes)])
    np.testing.assert_allclose(density, [0.42632, 0.26557], rtol=0.01)


def test_the_vortices_decay_through_four_orders():
    sizes = np.linalg.norm(ensembles.dying_vortices().values, axis=1)
    assert sizes.min() < 1e-4 * sizes.max()
