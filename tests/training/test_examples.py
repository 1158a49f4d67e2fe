from dataclasses import replace

import numpy as np
import pytest

from keras_pae.training.examples import Blend, Examples

TARGETS = (np.random.default_rng(0).laplace(size=(500, 2)) * [3, 1]).astype(np.float32)
TARGETS -= TARGETS.mean(axis=0)
ORIGIN = np.float32([5, 7])
EXAMPLES = Examples(2 * TARGETS + ORIGIN, TARGETS, np.ones(500), ORIGIN, labels=np.ones((500, 1)))


def test_blends_keep_the_covariance_and_the_affine_map_and_lose_their_labels():
    batch = EXAMPLES.draw(20_000, Blend(0.5, 180), (0,), 0)
    np.testing.assert_allclose(batch.targets.std(axis=0), TARGETS.std(axis=0), rtol=0.03)
    np.testing.assert_allclose(batch.inputs, 2 * batch.targets + ORIGIN, atol=1e-4)
    assert abs(batch.labels.mean() - 0.5) < 0.02


def test_with_sizes_a_small_snapshot_stays_small():
    sizes = np.geomspace(1, 1e-4, 500, dtype=np.float32)
    targets = TARGETS / np.linalg.norm(TARGETS, axis=1, keepdims=True) * sizes[:, None]
    batch = replace(EXAMPLES, targets=targets, sizes=sizes).draw(500, Blend(1, 24), (0,), 0)
    assert (np.linalg.norm(batch.targets, axis=1) < 1.5 * batch.sizes).all()


def test_the_second_snapshot_of_a_blend_is_drawn_by_its_weight():
    units = np.eye(2, dtype=np.float32)
    examples = Examples(units, units, np.array([0.1, 1.9], np.float32), np.zeros(2, np.float32))
    blends = examples.draw(4000, Blend(1.0, 30.0), (0,), 0)
    of_the_second = blends.targets[blends.weights > 1]
    assert np.mean(of_the_second[:, 0] != 0) == pytest.approx(0.05, abs=0.02)


def test_a_pass_of_shuffled_batches_holds_each_example_once():
    rows = np.arange(12.0)[:, None]
    batches = Examples(rows, rows, np.ones(12), np.zeros(1)).shuffled_batches(4, np.random.default_rng(0))
    first, second = (np.concatenate([next(batches).inputs for _ in range(3)]).ravel() for _ in range(2))
    assert sorted(first) == sorted(second) == list(range(12))
    assert list(first) != list(second)
