from dataclasses import replace

import numpy as np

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
