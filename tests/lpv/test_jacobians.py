import numpy as np
import pytest

from keras_pae import InputError, lpv


def difference(function, point, direction, step):
    ahead, behind = np.asarray(
        function(np.stack([point + step * direction, point - step * direction])), float
    )
    return (ahead - behind) / (2 * step)


def assert_close(actual, expected, tolerance=0.02):
    assert np.linalg.norm(actual - expected) < tolerance * np.linalg.norm(expected)


def test_encoder_jacobian(pulse):
    state, direction = pulse.states[20], pulse.states[40] - pulse.states[10]
    jacobian = lpv.encoder_jacobian(pulse.model, state)
    assert jacobian.shape == (3, 48)
    assert_close(jacobian @ direction, difference(pulse.model.encode, state, direction, 1e-3))
    np.testing.assert_allclose(jacobian.sum(axis=0), 0, atol=1e-5 * np.abs(jacobian).max())


def test_decoder_jacobian(pulse):
    for latent in pulse.model.encode(pulse.states[[10, 32, 50]]):
        jacobian = lpv.decoder_jacobian(pulse.model, latent)
        assert jacobian.shape == (48, 3)
        for direction in np.array([[1, -1, 0], [0, 1, -1]]):
            assert_close(jacobian @ direction, difference(pulse.model.decode, latent, direction, 1e-3))


def test_reconstruction_is_smooth_where_the_cluster_changes(pulse):
    model, times = pulse.model, np.linspace(0, 1, 2001)
    (changes,) = np.diff(model.cluster(model.encode(pulse.at(times))).argmax(axis=1)).nonzero()
    time, step = times[changes[0]] + 0.00025, 1e-3
    before, now, after = model.decode(model.encode(pulse.at([time - step, time, time + step])))
    jacobian = lpv.reconstruction_jacobian(model, pulse.at(time))
    velocity = difference(pulse.at, time, 1, 1e-6)
    for one_sided in (after - now, now - before):
        assert_close(one_sided / step, jacobian @ velocity, 0.05)
    assert (jacobian.T @ now) @ velocity == pytest.approx(now @ (jacobian @ velocity))


def test_a_wrong_shape_is_named(pulse):
    with pytest.raises(InputError, match=r"state must have shape \(48,\)"):
        lpv.encoder_jacobian(pulse.model, pulse.states)
    with pytest.raises(InputError, match=r"latent must have shape \(3,\)"):
        lpv.decoder_jacobian(pulse.model, [0.5, 0.5])
