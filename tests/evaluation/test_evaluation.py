import json
from dataclasses import replace

import numpy as np
import pytest

import keras_pae as kp


def test_figures_follow_their_definitions(trained, wave):
    train, test = wave.split(90)
    result = kp.evaluate(trained, test)

    def norms(rows):
        return np.sqrt(np.sum(rows * (rows @ wave.mass), axis=1))

    def error(approximations):
        return pytest.approx(np.mean(norms(approximations - test.values) / norms(test.values)), rel=1e-4)

    latent, mean = trained.encode(test.values), train.values.mean(axis=0)
    assert result.reconstruction_error == error(trained.decode(latent))
    assert result.polytope_error == error(trained.project(test) @ trained.vertices)
    assert result.pod_error == error(kp.POD.from_snapshots(train, 3).predict(test))
    assert result.centered_pod_error == error(kp.POD.from_snapshots(train, 3, centered=True).predict(test))
    assert result.spread == pytest.approx(
        norms(trained.vertices - mean).max() / norms(train.values - mean).max()
    )
    assert result.activation_rates == pytest.approx(latent.sum(axis=0) / latent.sum(), abs=1e-5)
    assert sum(result.cluster_shares) == pytest.approx(1)
    assert (result.per_snapshot["polytope_error"] <= result.per_snapshot["reconstruction_error"]).all()
    assert json.loads(json.dumps(result.to_dict()))["n_vertices"] == 9


def test_the_verdict_says_when_pod_wins(trained, wave):
    result = kp.evaluate(trained, wave[90:])
    assert "beats POD" in str(result)
    assert "loses" not in str(result)
    assert "loses to POD" in str(replace(result, pod_error=1e-3))
    assert "loses to centred POD" in str(replace(result, centered_pod_error=1e-3))


def test_an_all_zero_snapshot_is_counted_and_left_out(trained, wave):
    result = kp.evaluate(trained, np.vstack([np.zeros(400), wave.values[90:]]))
    assert result.zero_snapshots == 1
    assert result.reconstruction_error == pytest.approx(kp.evaluate(trained, wave[90:]).reconstruction_error)


def test_another_state_size_is_refused(trained):
    with pytest.raises(kp.InputError, match="5 values each, but the model takes 400"):
        kp.evaluate(trained, np.ones((2, 5)))
