import numpy as np
from sklearn.gaussian_process.kernels import Matern

from keras_pae.surrogates import regression, search
from keras_pae.surrogates.kernel import matern


def test_the_kernel_is_materns():
    first, second = np.random.default_rng(0).standard_normal((2, 6, 3))
    np.testing.assert_allclose(matern(first, second), Matern(np.sqrt(5), nu=2.5)(first, second))


def test_leaving_rows_out_is_kernel_ridge_regression_without_them():
    rows, targets = np.random.default_rng(0).standard_normal((2, 30, 2))
    scaling, left_out = search.Columns.of_signals(rows).scaling((-1,)), np.arange(30) < 10
    predicted = regression.Regression(rows, targets, scaling).candidates(left_out).unconstrained(rows[:10])

    features, mean = scaling.apply(rows), targets[10:].mean(axis=0)
    gram = matern(features[10:], features[10:]) + regression.RIDGES[0][0] * np.eye(20)
    expected = mean + matern(features[:10], features[10:]) @ np.linalg.solve(gram, targets[10:] - mean)
    np.testing.assert_allclose(predicted[0], expected, atol=1e-7)


def test_an_exact_row_leaves_weights_that_float32_can_sum():
    rows = np.linspace(-1, 1, 60)[:, None] * [1.0, 0.5]
    problem = regression.Regression(rows, rows**2, search.Columns.of_signals(rows).scaling((2,)))
    row, target = np.array([0.1, 0.07]), np.array([0.3, 0.2])
    pinned = problem.fitted(8, exact=(row, target))
    np.testing.assert_allclose(pinned.unconstrained(row)[0], target, atol=1e-8)
    assert np.abs(pinned.weights).max() < max(200, 2 * np.abs(problem.fitted(8).weights).max())


def test_centres_are_distinct_and_bounded():
    points = np.random.default_rng(0).standard_normal((50, 2))
    assert len(regression.spread_out(np.tile(points, (3, 1)), 100)) == 50
    assert len(set(regression.spread_out(points, 20))) == 20


def test_the_descent_finds_a_length_for_each_group():
    def scores(powers):
        return np.sum((np.array(powers) - [3, -1]) ** 2) + np.array([1.0, 0.0])

    assert search.descend(scores, (0, 0)) == search.Trial((3, -1), candidate=1, score=0.0)


def test_a_forecast_search_finds_a_short_length_beyond_a_plateau():
    def scores(powers):
        return np.array([min(abs(powers[0] + 1), 2) / 2])

    assert search.descend(scores, (3,), shifts=search.FORECAST_SHIFTS).powers == (-1,)
