import json
import subprocess
import sys

import keras
import numpy as np
import pytest

import keras_pae as kp
from keras_pae.training import checkpoint, trials

MODAL_EPOCHS = (1, 1, 10)  # as in the fixture `trained_modal`


def fit(data, latent_dim=3, n_clusters=3, epochs=MODAL_EPOCHS, **options):
    model = kp.PolytopicAutoencoder.from_snapshots(data, latent_dim, n_clusters, "modal")
    return model, kp.fit_stages(model, data, epochs=epochs, verbose=False, **options)


def error(model, data):
    return kp.evaluate(model, data).reconstruction_error


def test_both_encoders_beat_pod_inside_a_tight_polytope(trained, trained_modal, wave):
    for model in (trained, trained_modal):
        result = kp.evaluate(model, wave[90:])
        assert result.reconstruction_error < 0.5 * result.pod_error
        assert result.spread <= 4.81


def test_the_first_stage_logs_the_error_of_its_cae(wave):
    model = kp.PolytopicAutoencoder.from_snapshots(wave, 3, 3, "modal")
    history = kp.fit_cae(model, wave, validation_data=wave, verbose=False).history
    expected = kp.evaluate(model, wave).pooled_error
    assert history["loss"][-1] == pytest.approx(expected, rel=0.2)
    assert history["val_loss"][-1] == pytest.approx(expected, rel=0.2)


def test_freezing_from_a_callback_waits_for_the_next_call_as_in_keras(wave):
    model = kp.PolytopicAutoencoder.from_snapshots(wave, 3, 3, "modal")
    freeze = keras.callbacks.LambdaCallback(
        on_epoch_end=lambda *_: setattr(model.clustering, "trainable", False)
    )
    kp.fit_stages(model, wave, epochs=(0, 0, 2), callbacks={"fine_tune": [freeze]}, verbose=False)
    np.testing.assert_array_equal(model.vertices, fit(wave, epochs=(0, 0, 2))[0].vertices)


def test_a_smooth_sweep_is_learned_far_below_pod():
    x, widths = np.linspace(-1, 1, 100), np.linspace(0.2, 0.8, 60)[:, None]
    data = kp.Snapshots(np.exp(-((x / widths) ** 2)))
    models = [fit(data[::2], n_clusters=5, seed=seed)[0] for seed in range(3)]
    results = [kp.evaluate(model, data[1:-1:2]) for model in models]
    assert np.median([result.reconstruction_error / result.pod_error for result in results]) < 0.05


@pytest.mark.parametrize(
    ("losses", "chosen"),
    [
        ({0: 1.0, 15: 3.0}, None),
        ({0: 1.0, 15: 1.2, 24: 3.0}, 15),  # no mixup must win clearly
        ({0: 2.0, 15: 1.0, 24: 1.02, 60: 2.0}, 24),  # the wider wins a near tie
        ({0: 5.0, 15: 4.0, 24: 3.0, 60: 2.0, 180: 1.0}, 180),
    ],
)
def test_trial_runs_widen_the_mixup_until_validation_gets_worse(wave, monkeypatch, losses, chosen):
    tried = []

    def trial(stage, blend, epochs):
        tried.append(blend.angle)
        return 0.0, losses[blend.angle]

    monkeypatch.setattr(trials, "_try", trial)
    notes = [note for note in fit(wave, epochs=(0, 0, 2))[0].notes if "blends" in note]
    assert tried == list(losses)
    assert [f"up to {chosen}°" in note for note in notes] == ([True] if chosen else [])


def test_recency_is_suggested_and_favours_the_cycle_only_when_asked_for():
    time, x = np.linspace(0, 1, 300)[:, None], np.linspace(0, 6, 80)
    growth = 1 / (1 + np.exp(-30 * (time - 0.4)))
    cycle = np.exp(np.sin(x - 130 * time))
    data = kp.Snapshots(3 + growth * cycle + (1 - growth) * np.exp(-((x - 15 * time) ** 2)))
    even, late = (fit(data, 3, 2, (0, 0, 4), recipe=kp.Recipe(recency=r, blend=0))[0] for r in (None, True))
    assert any("--recency" in note for note in even.notes)
    assert error(late, data[-50:]) < error(even, data[-50:])
    assert not any(note.startswith("recency") for note in even.notes)


def test_a_fit_that_a_callback_ends_early_keeps_the_cap_on_the_spread(wave):
    stop = keras.callbacks.EarlyStopping(min_delta=10, patience=1)
    model, history = fit(wave[:90], callbacks=[stop], recipe=kp.Recipe(max_spread=2.0, blend=0))
    assert len(history["fine_tune"].epoch) < 3
    result = kp.evaluate(model, wave[:90])
    assert result.spread <= 2.001
    assert result.reconstruction_error < result.pod_error


def test_the_same_seed_gives_the_same_weights(trained, wave):
    model = kp.PolytopicAutoencoder.from_snapshots(wave[:90], 3, 3)
    kp.fit_stages(model, wave[:90], seed=0, epochs=(1, 1, 10), verbose=False)
    for new, old in zip(model.get_weights(), trained.get_weights(), strict=True):
        np.testing.assert_array_equal(new, old)


@pytest.mark.parametrize("scale", [2.0**-20, 2.0**20])  # other factors round, and a run amplifies that
def test_units_do_not_matter(trained_modal, wave, scale):
    train, test = kp.Snapshots(scale * wave.values, mass=wave.mass).split(90)
    assert error(fit(train)[0], test) == pytest.approx(error(trained_modal, wave[90:]), rel=0.05)


def test_three_real_fit_calls_take_callbacks_and_validation_data(wave, tmp_path, monkeypatch):
    calls, original = [], keras.Model.fit
    monkeypatch.setattr(keras.Model, "fit", lambda *a, **k: calls.append(k["epochs"]) or original(*a, **k))
    saver = keras.callbacks.ModelCheckpoint(tmp_path / "last.keras")
    callbacks = {
        "cae": [keras.callbacks.EarlyStopping(min_delta=10, patience=1)],
        "fine_tune": [saver, keras.callbacks.ReduceLROnPlateau(min_delta=10, patience=1)],
    }
    train, test = wave.split(90)
    model, history = fit(train, epochs=(9, 1, 3), validation_data=test, callbacks=callbacks)
    assert calls == [9, 1, 3]
    assert [len(stage.history["val_loss"]) for stage in history.values()] == [2, 1, 3]
    last = history["fine_tune"].history
    assert last["loss"][-1] == pytest.approx(
        last["reconstruction_loss"][-1] + 1e-4 * last["clustering_loss"][-1]
    )
    saved = kp.load_model(tmp_path / "last.keras")
    unit = np.sqrt(np.mean(kp.analysis.span.span_of(train).distances ** 2))
    loss = kp.losses.MNormLoss(wave.mass)(test.values, saved(test.values))
    assert float(loss) == pytest.approx(unit * last["val_reconstruction_loss"][-1], rel=1e-3)


FRESH = """
import keras_pae as kp, keras, numpy as np
data = kp.load_snapshots("wave.npz")
for stage in (1, 2, 3):
    model = keras.saving.load_model(f"{stage}.keras")
    np.testing.assert_array_equal(model(data.values), np.load(f"{stage}.npy"))
    before = kp.evaluate(model, data).reconstruction_error
    history = kp.fit_stages(model, data, epochs=(0, 0, 3), verbose=False)
    assert len(history) == max(3 - stage, 1)
    assert kp.evaluate(model, data).reconstruction_error < before
"""


def test_a_file_saved_after_any_stage_trains_on_in_a_fresh_process(wave, tmp_path):
    wave.save(tmp_path / "wave.npz")
    model = kp.PolytopicAutoencoder.from_snapshots(wave, 3, 3, depth=1)
    with pytest.raises(kp.InputError, match="stage 3 needs stage 2 first"):
        kp.fine_tune(model, wave)
    encoders = []
    for number, stage in enumerate((kp.fit_cae, kp.fit_clusters, kp.fine_tune), 1):
        assert len(stage(model, wave, epochs=1, verbose=False).history["loss"]) == 1
        model.save(tmp_path / f"{number}.keras")
        np.save(tmp_path / f"{number}.npy", model(wave.values))
        encoders.append(model.encode(wave))
    np.testing.assert_array_equal(encoders[0], encoders[1])
    result = subprocess.run([sys.executable, "-c", FRESH], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_an_interrupted_run_ends_exactly_like_an_unbroken_one(trained_modal, wave, tmp_path, monkeypatch):
    def interrupt(epoch, logs):
        if epoch == 7:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    with pytest.raises(KeyboardInterrupt):
        fit(
            wave[:90], checkpoint=tmp_path, callbacks=[keras.callbacks.LambdaCallback(on_epoch_end=interrupt)]
        )
    seen = []
    spy = keras.callbacks.LambdaCallback(on_epoch_begin=lambda epoch, logs: seen.append(epoch))
    model, history = fit(wave[:90], checkpoint=tmp_path, callbacks=[spy])
    assert seen == list(range(8, 10))
    assert tuple(len(stage.epoch) for stage in history.values()) == MODAL_EPOCHS
    np.testing.assert_array_equal(model.vertices, trained_modal.vertices)


def test_the_plain_recipe_learns(wave):
    model, history = fit(wave, epochs=(20, 5, 5), recipe=kp.Recipe.plain(learning_rate=1e-2))
    assert history["cae"].history["loss"][-1] < 0.8 * history["cae"].history["loss"][0]
    assert error(model, wave) < 0.2
    shortcut = model.encoder.get_layer("shortcut")
    assert not any(weight.any() for weight in shortcut.get_weights())  # so this is the paper's architecture


def test_smooth_runs_of_two_parameters_use_all_their_vertices():
    x, t = np.linspace(-3, 3, 120), np.linspace(0, 1, 16)[:, None]
    settings = np.random.default_rng(0).uniform([0.7, 0.9], [0.9, 1.1], (12, 2))
    runs = [a * np.exp(-((x - a * t * np.exp(-((x - t) ** 2))) ** 2) / (2 * w**2)) for a, w in settings]
    data = kp.Snapshots(np.vstack(runs), runs=np.repeat(np.arange(12), 16))
    many, few = (kp.evaluate(fit(data, 3, k, (1, 1, 6))[0], data).polytope_error for k in (5, 1))
    assert many < 0.2 * few


def test_data_that_does_not_recur_is_blended_and_stays_near_pod():
    noise = kp.Snapshots(5 + np.random.default_rng(0).normal(size=(400, 40)) / np.arange(1, 41) ** 0.5)
    train, test = noise.split(300)
    model = fit(train, epochs=(1, 1, 12))[0]
    assert "blends" in model.notes[0]
    assert error(model, test) < 1.03 * error(kp.POD.from_snapshots(train, 2, centered=True), test)


@pytest.mark.parametrize("n_clusters", [1, 4])
def test_very_few_duplicate_and_zero_snapshots(wave, n_clusters):
    data = kp.Snapshots(np.vstack([np.zeros(400), wave.values[[0, 0, 5, 5]]]))
    assert error(fit(data, 4, n_clusters, epochs=(1, 1, 3))[0], data) < 0.01


def test_a_diverging_loss_is_an_error_that_leaves_the_model_as_it_was(wave):
    model = kp.PolytopicAutoencoder.from_snapshots(wave, encoder="modal")
    before = model.vertices
    with pytest.raises(kp.DivergenceError, match="lower the learning rate"):
        kp.fit_stages(model, wave, epochs=(2, 1, 1), recipe=kp.Recipe(learning_rate=1e30), verbose=False)
    np.testing.assert_array_equal(model.vertices, before)
    assert np.isfinite(model.encode(wave)).all()


@pytest.mark.parametrize(
    "settings", [{"epochs": (1, 2)}, {"batch_size": 0}, {"ridge": 0}, {"blend": 2}, {"blend_angle": 181}]
)
def test_bad_recipes(settings):
    with pytest.raises(kp.InputError, match=f"{next(iter(settings))} must be"):
        kp.Recipe(**settings)


def test_the_plain_recipe_moves_vertices_by_more_than_the_datas_size_at_the_papers_rate(wave):
    model = kp.PolytopicAutoencoder.from_snapshots(wave, 3, 2, "modal", depth=1)
    kp.fit_cae(model, wave, recipe=kp.Recipe.plain(), epochs=200, verbose=False)
    assert kp.evaluate(model, wave).pooled_error < 0.6  # the mean alone has 1


def test_a_plain_stage_of_format_2_resumes_in_the_present_units(wave, tmp_path, monkeypatch):
    def interrupt(epoch, logs):
        if epoch == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(checkpoint, "INTERVAL", 0)
    options = {"epochs": (4, 0, 0), "recipe": kp.Recipe.plain(), "checkpoint": tmp_path}
    with pytest.raises(KeyboardInterrupt):
        fit(wave, callbacks=[keras.callbacks.LambdaCallback(on_epoch_end=interrupt)], **options)
    # Format 2: the vertices, six weights of the encoder, Adam's count and rate, its moments, best weights.
    with np.load(tmp_path / "cae.npz") as stored:
        arrays = [stored[f"arr_{i}"] for i in range(len(stored) - 1)]
        facts = {"format_version": 2, "history": json.loads(str(stored["facts"]))["history"]}
    arrays[0], arrays[9], arrays[10] = 64 * arrays[0], arrays[9] / 64, arrays[10] / 64**2
    np.savez(tmp_path / "cae.npz", *arrays, arrays[0], facts=json.dumps(facts))
    begun = []
    spy = keras.callbacks.LambdaCallback(on_epoch_begin=lambda epoch, logs: begun.append(epoch))
    resumed = fit(wave, callbacks=[spy], **options)[0]
    assert begun == [2, 3]
    np.testing.assert_array_equal(resumed.vertices, fit(wave, **options | {"checkpoint": None})[0].vertices)
