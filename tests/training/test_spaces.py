import numpy as np
import pytest

import keras_pae as kp
from keras_pae.training import spaces
from keras_pae.training.spaces import FrozenSpace, FullSpace, SpanSpace


@pytest.fixture
def parts(wave):
    noise = np.random.default_rng(0).normal(0, 0.1, (120, 400))
    return kp.Snapshots(wave.values + noise, mass=wave.mass).split(40)


def assert_same_loss(space, vertices, parts):
    model, (train, unseen) = space.model, parts
    for data, targets in [(train, space.training_targets), (unseen, space.targets(unseen.values))]:
        full = kp.losses.MNormLoss(train.mass)(data.values, model(data.values))
        reduced = space.loss(targets, model.coefficients(data) @ vertices)
        assert space.unit * float(reduced) == pytest.approx(float(full), rel=1e-5)


@pytest.mark.parametrize("kind", ["span", "truncated", "target", "full"])
def test_the_training_loss_is_the_full_m_norm_loss_on_seen_and_unseen_snapshots(parts, kind, monkeypatch):
    rng = np.random.default_rng(0)
    target = rng.normal(size=400) if kind == "target" else None  # far outside the span
    if kind == "truncated":
        monkeypatch.setattr(spaces, "LEAST_MODES", 20)
    model = kp.PolytopicAutoencoder.from_snapshots(parts[0], 3, 2, target=target)
    weights = rng.uniform(0.1, 1, 40)
    space = FullSpace(model, model.span) if kind == "full" else SpanSpace(model, model.span, weights)
    vertices = rng.normal(size=(6, 40)) @ space.training_targets / 6
    if kind != "full":
        vertices[:, -1] = 0
    space.vertices = vertices.astype(np.float32)
    space.write_vertices()
    if target is not None:  # the model shifts all vertices alike, so as to reproduce it
        vertices -= model.coefficients(target) @ vertices
    np.testing.assert_allclose(space.read_vertices(), vertices, atol=1e-4)
    assert_same_loss(space, vertices, parts)


def test_frozen_vertices_need_not_lie_in_the_span(parts):
    model = kp.PolytopicAutoencoder.from_snapshots(parts[0], 3, 2)
    space = FrozenSpace(model, model.span)
    assert_same_loss(space, space.read_vertices(), parts)
