import numpy as np
import pytest

from keras_pae import POD, InputError, Snapshots
from keras_pae.analysis import rivals
from keras_pae.analysis.rivals import kernel_manifold, quadratic_manifold
from keras_pae.analysis.span import span_of

both = pytest.mark.parametrize("fit", [quadratic_manifold, kernel_manifold])
WEIGHTS = np.linspace(0.1, 10, 12)
BASIS = np.linalg.qr(np.random.default_rng(0).standard_normal((12, 12)))[0] / np.sqrt(WEIGHTS)


def embed(*coordinates):
    """States that have these coordinates in an M-orthonormal basis."""
    return 5 + np.column_stack(coordinates) @ BASIS[: len(coordinates)]


def span(states):
    return span_of(Snapshots(states, mass=WEIGHTS))


def loop(angles):
    return embed(3 * np.cos(angles), 2 * np.sin(angles), np.cos(3 * angles), np.sin(5 * angles) / 2)


def test_the_greedy_search_passes_over_a_mode_that_is_a_product_of_others():
    def saddle(angles):
        return embed(3 * np.cos(angles), 2 * np.sin(2 * angles), np.sin(angles))

    manifold = quadratic_manifold(span(saddle(np.linspace(0, 2 * np.pi, 100, endpoint=False))), 2)
    assert manifold.modes == [0, 2]
    np.testing.assert_allclose(manifold.predict(saddle(np.arange(7.0))), saddle(np.arange(7.0)), atol=1e-8)


def test_the_kernel_follows_a_loop_that_no_quadratic_can():
    train, test = span(loop(np.linspace(0, 2 * np.pi, 200, endpoint=False))), loop(np.arange(7.0))
    np.testing.assert_allclose(kernel_manifold(train, 2).predict(test), test, atol=1e-3)
    assert np.abs(quadratic_manifold(train, 2).predict(test) - test).max() > 0.05


@both
def test_validation_keeps_noise_out(fit):
    noise = 0.1 * np.random.default_rng(0).standard_normal((10, 80))
    angles = 0.7 * np.arange(80)
    manifold = fit(span(embed(3 * np.cos(angles), 2 * np.sin(angles), *noise)), 2)
    clean = embed(3 * np.cos(angles + 0.3), 2 * np.sin(angles + 0.3))
    misses = np.sqrt((manifold.predict(clean) - clean) ** 2 @ WEIGHTS)
    assert misses.mean() < np.linalg.norm(noise, axis=0).mean() / 3


def test_the_kernel_corrects_centred_pod_only_outside_its_modes():
    train = Snapshots(loop(0.37 * np.arange(60)), mass=WEIGHTS)
    states = np.random.default_rng(0).standard_normal((4, 12))
    pod = POD.from_snapshots(train, 2, centered=True)
    predicted = kernel_manifold(span_of(train), 2).predict(states)
    np.testing.assert_allclose(pod.encode(predicted), pod.encode(states), atol=1e-8)


@both
def test_units_do_not_matter(fit):
    train, test = loop(0.37 * np.arange(60)), loop(np.arange(7.0))
    scaled = fit(span(1e-6 * train), 2).predict(1e-6 * test)
    np.testing.assert_allclose(1e6 * scaled, fit(span(train), 2).predict(test), atol=1e-3)


@both
@pytest.mark.parametrize("count", [1, 2, 3])
def test_fewer_snapshots_than_coordinates_are_reproduced(fit, count):
    states = loop(np.arange(float(count)))
    np.testing.assert_allclose(fit(span(states), 4).predict(states), states, atol=1e-8)


def test_many_snapshots_are_sampled(monkeypatch):
    monkeypatch.setattr(rivals, "MAX_POINTS", 100)
    states = loop(0.37 * np.arange(300))
    manifold = kernel_manifold(span(states), 2)
    assert len(manifold.weights) == 100
    np.testing.assert_allclose(manifold.predict(states), states, atol=0.05)


@both
def test_bad_arguments_are_named(fit):
    train = span(loop(np.arange(9.0)))
    with pytest.raises(InputError, match="n_free must be a whole number"):
        fit(train, -1)
    with pytest.raises(InputError, match="12 values a row"):
        fit(train, 2).predict(np.ones((2, 5)))
