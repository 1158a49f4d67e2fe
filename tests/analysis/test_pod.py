import numpy as np
import pytest

import keras_pae as kp


@pytest.mark.parametrize("centered", [False, True])
def test_pod_agrees_with_the_svd(wave, centered):
    train, test = wave.split(90)
    before = wave.values.copy()
    root = np.linalg.cholesky(wave.mass.toarray())
    mean = train.values.mean(axis=0) * centered
    modes = np.linalg.svd((train.values - mean) @ root)[2][:3]

    def error(data):
        points = (data.values - mean) @ root
        rest = np.linalg.norm(points - points @ modes.T @ modes, axis=1)
        return np.mean(rest / np.linalg.norm(data.values @ root, axis=1))

    pod = kp.POD.from_snapshots(train, 3, centered)
    np.testing.assert_allclose(pod.modes @ wave.mass @ pod.modes.T, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(
        (pod.predict(test) - mean) @ root, (test.values - mean) @ root @ modes.T @ modes, atol=1e-8
    )
    assert kp.evaluate(pod, test).reconstruction_error == pytest.approx(error(test))
    assert kp.analysis.pod_errors(train, [1, 3])[3][centered] == pytest.approx(error(train))
    np.testing.assert_array_equal(wave.values, before)


@pytest.mark.parametrize("centered", [False, True])
def test_more_modes_than_the_rank(centered):
    data = kp.Snapshots(np.outer([1.0, 2.0, 2.0, 0.0], [1.0, 2.0, 3.0]))
    result = kp.evaluate(kp.POD.from_snapshots(data, 5, centered), data)
    assert result.reconstruction_error < 1e-7
    assert result.n_vertices == 32
