"""The plan of a search for a size, on errors that are a formula, and the diagnosis of a missed goal."""

import numpy as np
import pytest

import keras_pae as kp
from keras_pae.analysis.span import span_of
from keras_pae.tuning.sizes import Plan, limit_of, noise_level, pod_errors

POD = 0.7 ** np.arange(100)


def plan_for(goal, max_vertices=64, first=3):
    return Plan(goal, max_vertices, POD, first, most_clusters=100)


def follow(plan, error_of):
    errors = {}
    while size := plan.next_size(errors):
        assert size not in errors and size.n_vertices <= plan.max_vertices
        errors[size] = error_of(*size)
    return errors


@pytest.mark.parametrize("goal", [0.6, 0.1, 0.01, 1e-4])
@pytest.mark.parametrize("needed", [2, 3, 4, 5, 9, 20])
@pytest.mark.parametrize("waste", [1, 2])
def test_it_finds_what_trying_every_size_would(goal, needed, waste):
    def error_of(r, k):
        return POD[r - 1] if r < needed else POD[max(r, r * k // waste) - 1]

    sizes = [(r, k) for r in range(2, 65) for k in range(1, 64 // r + 1)]
    plan = plan_for(goal)
    errors = follow(plan, error_of)
    assert plan.choose(errors) == min(size for size in sizes if error_of(*size) <= goal)
    assert len(errors) <= 9


def test_a_good_first_guess_takes_three_trials():
    errors = follow(plan_for(0.01), lambda r, k: 0.3 if r < 3 else POD[r * k - 1])
    assert list(errors) == [(3, 14), (2, 21), (3, 5)]


def test_a_goal_beyond_the_budget_takes_few_trials_and_gives_the_best():
    plan = plan_for(1e-6, max_vertices=12)
    errors = follow(plan, lambda r, k: max(POD[r * k - 1], 0.3 / r**2))
    assert len(errors) == 3 and plan.choose(errors) == (6, 2)
    assert limit_of(plan, min(errors.values()), POD[11], noise=0) == ("budget", POD[11])


def test_failed_trials_end_the_search():
    assert len(follow(plan_for(0.01), lambda r, k: np.inf)) == 4


@pytest.mark.parametrize("budget", [2, 3, 5])
def test_the_least_budgets(budget):
    assert follow(plan_for(0.01, budget), lambda r, k: 0.5)


def test_the_bounds_are_the_errors_of_centred_pod(wave):
    train, held = wave.split(90)
    span = span_of(train)
    misses = kp.POD.from_span(span, 4, span.mean).predict(held.values) - held.values
    expected = np.sqrt(np.sum(misses.T * (wave.mass @ misses.T)))
    assert pod_errors(span, held.values, 1.0)[4] == pytest.approx(expected)


@pytest.mark.parametrize("shape", [(100, 2000), (200, 200), (1000, 50)])
def test_noise_is_told_from_a_rough_signal(shape):
    t, x = np.linspace(0, 1, shape[0])[:, None], np.linspace(0, 1, shape[1])
    smooth = np.sin(6 * x - 9 * t)
    noisy = smooth + 0.1 * smooth.std() * np.random.default_rng(0).standard_normal(shape)
    assert 0.085 < noise_level(span_of(kp.Snapshots(noisy))) < 0.11
    assert noise_level(span_of(kp.Snapshots(smooth))) < 1e-6
    assert noise_level(span_of(kp.Snapshots(1.0 * (x < t)))) < 1e-6
