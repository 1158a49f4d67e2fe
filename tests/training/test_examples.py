from dataclasses import replace

import numpy as np
import pytest

from keras_pae.training.batches import Source
from keras_pae.training.examples import Examples, Mixup
from keras_pae.training.routes import Route

TARGETS = (np.random.default_rng(0).laplace(size=(500, 2)) * [3, 1]).astype(np.float32)
TARGETS -= TARGETS.mean(axis=0)
ORIGIN = np.float32([5, 7])
EXAMPLES = Examples.of(None, 2 * TARGETS + ORIGIN, TARGETS, np.ones(500), origin=ORIGIN)


def random():
    return np.random.default_rng(0)


def test_mixup_keeps_the_covariance_and_the_affine_map_and_drops_the_labels():
    batch = replace(EXAMPLES, labels=np.ones((500, 1))).mixed(20_000, Mixup(0.5, 180), random())
    np.testing.assert_allclose(batch.targets.std(axis=0), TARGETS.std(axis=0), rtol=0.03)
    np.testing.assert_allclose(batch.inputs, 2 * batch.targets + ORIGIN, atol=1e-4)
    from_sources = np.einsum("ij,ijk->ik", batch.shares, TARGETS[batch.sources])
    np.testing.assert_allclose(from_sources, batch.targets, atol=1e-5)
    assert abs(batch.labels.mean() - 0.5) < 0.02


def test_near_a_target_a_small_snapshot_stays_small():
    sizes = np.geomspace(1, 1e-4, 500, dtype=np.float32)
    targets = TARGETS / np.linalg.norm(TARGETS, axis=1, keepdims=True) * sizes[:, None]
    examples = replace(EXAMPLES, targets=targets, weights=1 / sizes, keeps_sizes=True)
    batch = examples.mixed(500, Mixup(1, 24), random())
    assert (np.linalg.norm(batch.targets, axis=1) < 1.5 / batch.weights).all()


def test_the_second_snapshot_of_a_mix_is_drawn_by_its_weight():
    units = np.eye(2, dtype=np.float32)
    examples = Examples.of(None, units, units, np.array([0.1, 1.9]), origin=np.zeros(2, np.float32))
    mixes = examples.mixed(4000, Mixup(1.0, 30.0), random())
    of_the_second = mixes.targets[mixes.weights > 1]
    assert np.mean(of_the_second[:, 0] != 0) == pytest.approx(0.05, abs=0.02)


def test_a_pass_of_batches_holds_each_example_once():
    _, rows = Source(EXAMPLES[:12], Mixup(), Route(None, None), 0).draw(6, 4, random())
    first, second = rows.reshape(2, 12)
    assert sorted(first) == sorted(second) == list(range(12))
    assert list(first) != list(second)


def test_a_set_smaller_than_a_batch_gives_its_exact_mean_in_every_batch():
    pool, rows = Source(EXAMPLES[:5], Mixup(), Route(None, None), 0).draw(3, 8, random())
    means = (pool.weights * pool.targets[:, 0])[rows].mean(axis=1)
    np.testing.assert_allclose(means, TARGETS[:5, 0].mean(), rtol=1e-5)
