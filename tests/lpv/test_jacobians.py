import numpy as np
import pytest

from keras_pae import InputError, lpv


def difference(function, point, direction, step=2e-3):
    ahead, behind = function(np.stack([point + step * direction, point - step * direction])).astype(float)
    return (ahead - behind) / (2 * step)


def assert_close(actual, expected, tolerance=0.02):
    assert np.linalg.norm(actual - expected) < tolerance * np.linalg.norm(expected)


@pytest.mark.parametrize("fixture", ["trained", "trained_modal"])
def test_encoder_jacobian(request, fixture, wave):
    model, state, direction = (
        request.getfixturevalue(fixture),
        wave.values[20],
        wave.values[24] - wave.values[20],
    )
    jacobian = lpv.encoder_jacobian(model, state)
    assert jacobian.shape == (3, 400)
    assert_close(jacobian @ direction, difference(model.encode, state, direction))
    np.testing.assert_allclose(jacobian.sum(axis=0), 0, atol=1e-4 * np.abs(jacobian).max())


def test_decoder_jacobian(trained, wave):
    for latent in trained.encode(wave.values[[0, 5, 10]]):
        jacobian = lpv.decoder_jacobian(trained, latent)
        assert jacobian.shape == (400, 3)
        for direction in np.array([[1, -1, 0], [0, 1, -1]]):
            assert_close(jacobian @ direction, difference(trained.decode, latent, direction, 5e-4))


def test_reconstruction_is_smooth_where_the_cluster_changes(trained_modal, wave):
    model = trained_modal

    def first_change(states):
        return np.flatnonzero(np.diff(model.cluster(model.encode(states)).argmax(axis=1)))[0]

    index = first_change(wave.values)
    path = np.linspace(wave.values[index], wave.values[index + 1], 201)
    index = first_change(path)
    state, step = (path[index] + path[index + 1]) / 2, path[index + 1] - path[index]
    before, now, after = model.decode(model.encode([state - step, state, state + step]))
    jacobian = lpv.reconstruction_jacobian(model, state)
    for one_sided in (after - now, now - before):
        assert_close(one_sided, jacobian @ step, 0.05)
    assert (jacobian.T @ now) @ step == pytest.approx(now @ (jacobian @ step))


def test_a_wrong_shape_is_named(trained, wave):
    with pytest.raises(InputError, match=r"state must have shape \(400,\)"):
        lpv.encoder_jacobian(trained, wave.values)
    with pytest.raises(InputError, match=r"latent must have shape \(3,\)"):
        lpv.decoder_jacobian(trained, [0.5, 0.5])
