"""A user's encoder network in a search."""

import keras
import keras_tuner as kt
import numpy as np
import pytest

import keras_pae as kp
from keras_pae.tuning import PolytopicHyperModel, search
from keras_pae.tuning.body import copy_of, digest_of, read_body, write_body


class Twice(keras.Layer):
    def call(self, inputs):
        return 2 * inputs


def network(units=6):
    return keras.Sequential([keras.layers.Dense(units, "tanh"), keras.layers.Dense(4)])


def functional():
    inputs = keras.Input((5,))
    return keras.Model(inputs, keras.layers.Dense(3)(inputs))


def test_a_search_trains_copies_and_resumes_only_with_the_same_network(wave, tmp_path, monkeypatch):
    monkeypatch.setattr(kp.report, "write_report", lambda path, *_, **__: path.touch())
    body = network()
    options = {"encoder": "modal", "shortcut": False, "max_trials": 2, "verbose": False}
    options |= {"recipe": kp.Recipe(epochs=(1, 1, 2), blend=0.0), "space": {"latent_dim": 3}}
    result = search(tmp_path, wave, body=body, **options)
    assert not body.built and not {"depth", "width"} & set(result.trials[0].settings)
    model = kp.load_model(tmp_path)
    assert model.has_own_body and not model.has_shortcut
    assert kp.evaluate(model, wave[102:114]).reconstruction_error == pytest.approx(
        result.trials.best.error, 1e-4
    )
    assert search(tmp_path, wave, body=network(), resume=True, **options).trials == result.trials
    with pytest.raises(kp.InputError, match="body was"):
        search(tmp_path, wave, body=network(7), resume=True, **options)


def test_a_built_network_keeps_its_weights_in_copies_and_for_workers(tmp_path):
    body = functional()
    write_body(tmp_path, body)
    for copy in (copy_of(body), read_body(tmp_path)):
        assert copy.weights[0] is not body.weights[0]
        np.testing.assert_array_equal(copy.get_weights()[0], body.get_weights()[0])
    assert digest_of(functional()) == digest_of(body)


def test_a_class_of_the_users_works_in_one_process(wave, tmp_path):
    body = keras.Sequential([keras.layers.Dense(4), Twice()])
    assert PolytopicHyperModel(wave, encoder="modal", body=body).build(kt.HyperParameters()).has_own_body
    assert isinstance(copy_of(body).layers[1], Twice)
    with pytest.raises(kp.InputError, match="Twice, which other processes"):
        search(tmp_path, wave, body=body, workers=2)
