import json
import subprocess
import sys
import zipfile

import keras
import numpy as np
import pytest
import tensorflow as tf
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import keras_pae as kp

FLOATS = st.floats(allow_nan=False, allow_infinity=False, width=32)


@pytest.fixture(params=["trained", "trained_modal"], scope="module")
def model(request):
    return request.getfixturevalue(request.param)


def distances(data, approximations):
    errors = approximations - data.values
    return np.sqrt(np.sum(errors * (errors @ data.mass), axis=1))


@settings(deadline=None, derandomize=True, max_examples=15)
@given(arrays(np.float32, (2, 400), elements=FLOATS))
@example(np.zeros((2, 400), np.float32))
@example(np.float32(3e38) * np.random.default_rng(0).choice(np.float32([-1, 1]), (2, 400)))
def test_any_finite_state_is_reconstructed_inside_the_polytope(model, wave, states):
    latent, coefficients = model.encode(states), model.coefficients(states)
    for convex in (latent, model.cluster(latent), coefficients):
        assert convex.min() >= 0
        np.testing.assert_allclose(convex.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_allclose(coefficients[0], np.kron(model.cluster(latent)[0], latent[0]), atol=1e-6)
    with tf.GradientTape() as tape:
        outputs = model(states)
        loss = kp.losses.MNormLoss(wave.mass)(states, outputs)
    np.testing.assert_allclose(outputs, coefficients @ model.vertices, atol=1e-4)
    assert all(np.isfinite(gradient).all() for gradient in tape.gradient(loss, model.trainable_weights))


def test_predict_decode_and_all_kinds_of_input_agree(model, wave):
    latent = model.encode(wave.values)
    np.testing.assert_allclose(model.predict(wave.values, verbose=0), model.decode(latent), atol=1e-5)
    np.testing.assert_allclose(model.encode(wave), latent, atol=1e-5)
    np.testing.assert_allclose(model.encode(wave.values[3]), latent[3], atol=1e-5)
    np.testing.assert_allclose(model.encode(tf.constant(wave.values)), latent, atol=1e-5)
    assert model.encode(np.empty((0, 400))).shape == (0, 3)


def test_project_beats_refine_which_beats_encode(trained, wave, tmp_path):
    trained.save(tmp_path / "model.keras")
    trained, test = kp.load_model(tmp_path / "model.keras"), wave[90:]
    trained.encoder.get_layer("head").bias.assign_add([0.02, 0, 0])  # or the codes are at their best already
    plain = distances(test, trained.decode(trained.encode(test)))
    latent = trained.encode(test.values, refine=True)
    refined = distances(test, trained.decode(latent))
    assert latent.min() >= 0
    np.testing.assert_allclose(latent.sum(axis=1), 1, atol=1e-5)
    assert (refined <= plain + 1e-6).all()
    assert refined.mean() < 0.99 * plain.mean()
    assert (distances(test, trained.project(test.values) @ trained.vertices) <= refined + 1e-6).all()


@pytest.mark.parametrize(("depth", "convolutions", "weights"), [(4, 14, 36_725), (8, 26, 91_443)])
def test_presets_are_near_the_papers(wave, depth, convolutions, weights):
    model = kp.PolytopicAutoencoder.from_snapshots(wave, 3, 3, depth=depth)
    assert sum(weight.ndim == 4 for weight in model.encoder.weights) == convolutions
    assert model.count_weights()[0] == pytest.approx(weights, rel=0.01)


def test_data_without_a_grid_gets_the_modal_encoder(wave):
    for nodes in (None, np.random.default_rng(0).random((400, 3))):
        data = kp.Snapshots(wave.values, nodes=nodes)
        assert kp.PolytopicAutoencoder.from_snapshots(data).encoder_kind == "modal"
        with pytest.raises(kp.InputError, match='use encoder="modal"'):
            kp.PolytopicAutoencoder.from_snapshots(data, encoder="conv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"latent_dim": 1}, "latent_dim .* at least 2, but is 1"),
        ({"n_clusters": 121}, "121, more than the 120 training snapshots"),
        ({"encoder": "dense"}, "but is 'dense'"),
        ({"depth": 9}, "depth .* at most 8"),
    ],
)
def test_bad_settings(wave, arguments, message):
    with pytest.raises(kp.InputError, match=message):
        kp.PolytopicAutoencoder.from_snapshots(wave, **arguments)


def test_constant_snapshots_are_refused():
    with pytest.raises(kp.InputError, match="constant"):
        kp.PolytopicAutoencoder.from_snapshots(kp.Snapshots(np.tile([0.1, 0.7, 1 / 3], (9, 1))))


def test_a_row_that_is_not_finite_gives_nan_and_leaves_the_others(model, wave):
    states = wave.values[:3].astype(np.float32)
    expected = model.encode(states)
    states[0, 7], states[1, 0] = np.nan, np.inf
    latent = model.encode(tf.constant(states)).numpy()
    assert np.isnan(latent[:2]).all()
    np.testing.assert_allclose(latent[2], expected[2], atol=1e-6)


def test_novelty_flags_states_beyond_the_training_set(trained_modal, wave):
    assert trained_modal.novelty(wave[90:]).max() <= 1
    assert trained_modal.novelty(3 * wave.values[90:]).min() > 1
    assert trained_modal.novelty(wave.values[0]).shape == ()


def test_variation_that_float32_cannot_hold_is_warned_of(wave):
    with pytest.warns(UserWarning, match="float32"):
        model = kp.PolytopicAutoencoder.from_snapshots(kp.Snapshots(101325 + 0.01 * wave.values))
    assert "float32" in model.notes[0]


def test_bad_states(trained, wave):
    states = wave.values[:3].copy()
    states[2, 7] = np.nan
    for values, message in [
        (states, r"NaN at index \(2, 7\)"),
        (np.ma.masked_invalid(states), r"masked value at index \(2, 7\)"),
        (states[:2] + 1j, "complex"),
        (kp.Snapshots(states[:2], nodes=wave.nodes, layout="interleaved"), "takes blocked ones"),
        (states[:, :5], r"400 values a row .* \(3, 5\)"),
    ]:
        with pytest.raises(kp.InputError, match=message):
            trained.encode(values)


def test_compile_and_fit_work_as_on_any_model(wave, tmp_path):
    model = kp.PolytopicAutoencoder.from_snapshots(wave, 3, 2, depth=1)
    model.compile(loss=kp.losses.MNormLoss(wave.mass))
    values = wave.values.astype(np.float32)
    first = model.fit(values, values, epochs=2, verbose=0).history["loss"][0]
    model.save(tmp_path / "model.keras")
    loaded = keras.saving.load_model(tmp_path / "model.keras")
    batches = tf.data.Dataset.from_tensor_slices((values, values)).batch(16)
    assert loaded.fit(batches, epochs=5, verbose=0, shuffle=False).history["loss"][-1] < first


def test_a_saved_model_opens_whole(model, wave, tmp_path):
    model.save(tmp_path / "model.keras")
    loaded = kp.load_model(tmp_path)
    assert kp.evaluate(loaded, wave.values[90:]) == kp.evaluate(model, wave[90:])
    assert (loaded.stage, loaded.notes) == (3, model.notes)
    np.testing.assert_array_equal(loaded.domain.cells, wave.cells)


def test_loaded_weights_count_as_trained(trained_modal, wave, tmp_path):
    trained_modal.save_weights(tmp_path / "model.weights.h5")
    model = kp.PolytopicAutoencoder.from_snapshots(wave[:90], 3, 3, "modal")
    model.load_weights(tmp_path / "model.weights.h5")
    assert model.stage == 2
    np.testing.assert_array_equal(model.vertices, trained_modal.vertices)


def test_newer_truncated_and_foreign_files_are_refused(trained_modal, tmp_path):
    trained_modal.save(tmp_path / "good.keras")
    with (
        zipfile.ZipFile(tmp_path / "good.keras") as good,
        zipfile.ZipFile(tmp_path / "new.keras", "w") as new,
    ):
        config = json.loads(good.read("config.json"))
        assert config["config"]["format_version"] == 3
        config["config"]["format_version"] = 99
        for name in good.namelist():
            new.writestr(name, json.dumps(config) if name == "config.json" else good.read(name))
    (tmp_path / "cut.keras").write_bytes((tmp_path / "good.keras").read_bytes()[:5000])
    keras.Sequential([keras.Input((2,)), keras.layers.Dense(1)]).save(tmp_path / "other.keras")
    for name, message in [("new", "newer format"), ("cut", "truncated"), ("other", "holds a Sequential")]:
        with pytest.raises(kp.InputError, match=message):
            kp.load_model(tmp_path / f"{name}.keras")


def test_weights_that_are_not_finite_are_never_saved(wave, tmp_path):
    model = kp.PolytopicAutoencoder.from_snapshots(wave, encoder="modal")
    model.decoder.vertices.assign(model.decoder.vertices * np.nan)
    with pytest.raises(kp.DivergenceError):
        model.save(tmp_path / "model.keras")
    assert not list(tmp_path.iterdir())


def test_data_analysis_and_flows_do_not_start_tensorflow():
    code = (
        "import sys, keras_pae as kp; kp.Snapshots, kp.POD, kp.flows; sys.exit('tensorflow' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
