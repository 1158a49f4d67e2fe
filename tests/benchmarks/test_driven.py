import numpy as np
import pytest
from problems.driven import DRIVEN, PLANTS, STEPS


@pytest.mark.parametrize("name", PLANTS)
def test_stepping_a_plant_gives_its_run(name):
    plant = PLANTS[name]
    run, state = plant.runs([7]), plant.start()
    assert len(run) == STEPS and ((run.inputs >= plant.low) & (run.inputs <= plant.high)).all()
    for inputs in run.inputs[:30]:
        state = plant.step(state, inputs)
    np.testing.assert_allclose(state, run.values[30], rtol=1e-5, atol=1e-6)
    assert np.abs(state - run.values[0]).max() > 0.01


def test_two_plants_are_only_reported_and_whole_runs_are_tested():
    assert sum(not problem.development for problem in DRIVEN.values()) == 2
    problem = DRIVEN["stirred_burgers"]
    train, test = problem.split(problem.generate())
    assert (len(set(train.runs)), len(set(test.runs) - set(train.runs))) == (8, 3)
