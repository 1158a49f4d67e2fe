from dataclasses import replace

import numpy as np
import pytest

import keras_pae as kp
from keras_pae.analysis.span import span_of
from keras_pae.training.blending import with_mirror_images
from keras_pae.training.mirror import mirror_images
from keras_pae.training.problem import prepare

X, Y = (axis.ravel() for axis in np.meshgrid(np.linspace(0, 4, 21), np.linspace(-1, 1, 11)))


def random_flow(mean_u):
    """Random gusts with mirror-symmetric statistics, on top of a mean flow."""
    rng = np.random.default_rng(0)
    shapes = np.array([np.cos(i * X) * np.cos(j * np.pi * (Y + 1) / 2) for i in range(4) for j in range(4)])
    gusts = [rng.normal(size=(60, 16)) * rng.uniform(0.02, 0.2, 16) @ shapes for _ in range(2)]
    values = np.stack([mean_u + gusts[0], 0.3 * Y + gusts[1]], axis=-1)
    return kp.Snapshots(values, nodes=np.column_stack([X, Y]))


def images_of(data):
    return mirror_images(data.domain, span_of(data))


def test_images_flip_the_points_and_the_normal_velocity():
    data = random_flow(1 - Y**2)
    expected = data.domain.fields(data.values).reshape(60, 11, 21, 2)[:, ::-1] * [1, -1]
    assert images_of(data) == pytest.approx(expected.reshape(60, -1), abs=1e-9)


def test_a_lopsided_mean_flow_has_no_images():
    assert images_of(random_flow(1 + Y)) is None


def test_an_image_does_not_inherit_the_pseudo_label_of_its_snapshot():
    data = random_flow(1 - Y**2)
    problem = prepare(kp.PolytopicAutoencoder.from_snapshots(data, 3, 2, "modal"), data, None, kp.Recipe(), 0)
    labelled = replace(problem, everything=replace(problem.everything, labels=np.ones((60, 1))))
    assert with_mirror_images(labelled).everything.labels.ravel().tolist() == [1] * 60 + [0] * 60
