import numpy as np
import pytest

import keras_pae as kp
from keras_pae.training.spaces import FullSpace, SpanSpace


@pytest.mark.parametrize("kind", [SpanSpace, FullSpace])
def test_the_training_loss_is_the_full_m_norm_loss_on_seen_and_unseen_snapshots(wave, kind):
    rng = np.random.default_rng(0)
    train, unseen = kp.Snapshots(wave.values + rng.normal(0, 0.1, (120, 400)), mass=wave.mass).split(40)
    model = kp.PolytopicAutoencoder.from_snapshots(train, 3, 2)
    space = kind(model, train)
    vertices = rng.normal(size=(6, 40)) @ space.training_targets / 6
    space.write_vertices(vertices)
    np.testing.assert_allclose(space.read_vertices(), vertices, atol=1e-4)
    for data, targets in [(train, space.training_targets), (unseen, space.targets(unseen))]:
        full = kp.losses.MNormLoss(wave.mass)(data.values, model(data.values))
        reduced = space.loss(targets, model.coefficients(data) @ vertices)
        assert space.unit * float(reduced) == pytest.approx(float(full), rel=1e-5)
