import json
import subprocess
import sys
import zipfile

import numpy as np
import pytest
import tensorflow as tf

import keras_pae as kp

KINDS = ["estimator", "one_sensor", "sweep", "forecaster", "driven", "swinging", "wide"]


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_file_opens_whole(kind, request, tmp_path):
    surrogate = request.getfixturevalue(kind)
    surrogate.save(tmp_path / "saved.keras")
    loaded = kp.load_model(tmp_path / "saved.keras")
    assert type(loaded) is type(surrogate)
    assert json.loads(json.dumps(loaded.describe())) == surrogate.describe()
    np.testing.assert_array_equal(loaded.model.domain.nodes, surrogate.model.domain.nodes)
    for name, function in surrogate.functions().items():
        rows = tf.constant(function.samples)
        np.testing.assert_array_equal(loaded.functions()[name].compute(rows), function.compute(rows))


def test_an_unzipped_folder_keeps_the_domain(estimator, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    estimator.save("folder", zipped=False)
    np.testing.assert_array_equal(kp.load_model("folder").model.domain.nodes, estimator.model.domain.nodes)


def test_keras_opens_both_after_a_bare_import(estimator, forecaster, tmp_path):
    estimator.save(tmp_path / "estimator.keras")
    forecaster.save(tmp_path / "forecaster.keras")
    script = "import sys, keras_pae, keras\n"
    script += "for path in sys.argv[1:]: print(type(keras.saving.load_model(path)).__name__)"
    result = subprocess.run(
        [sys.executable, "-c", script, *sorted(tmp_path.iterdir())], capture_output=True, text=True
    )
    assert result.stdout.split() == ["Estimator", "Forecaster"], result.stderr


def test_a_newer_format_is_refused(estimator, tmp_path):
    estimator.save(tmp_path / "now.keras")
    with zipfile.ZipFile(tmp_path / "now.keras") as archive:
        config = json.loads(archive.read("config.json"))
    config["config"]["format_version"] += 1
    with zipfile.ZipFile(tmp_path / "later.keras", "w") as archive:
        archive.writestr("config.json", json.dumps(config))
    with pytest.raises(kp.InputError, match="newer format"):
        kp.load_model(tmp_path / "later.keras")


def test_what_cannot_work_is_refused(estimator, tmp_path):
    with pytest.raises(kp.InputError, match="must end in .keras"):
        estimator.save(tmp_path / "estimator.h5")
    with pytest.raises(kp.InputError, match="Estimator.from_model fits it"):
        estimator.fit(np.ones((4, 3)), np.ones((4, 400)))
    assert not list(tmp_path.iterdir())


def test_tensors_give_the_estimates_of_arrays(one_sensor, wave):
    readings = wave.values[:20, 190]
    windows = np.lib.stride_tricks.sliding_window_view(readings, 3)
    np.testing.assert_allclose(
        one_sensor.encode(tf.constant(windows)), one_sensor.encode(readings)[2:], atol=1e-4
    )


@pytest.mark.parametrize("kind", ["forecaster", "driven", "swinging", "wide"])
def test_the_exported_recurrence_gives_the_forecast(kind, request, swing, torus):
    forecaster = request.getfixturevalue(kind)
    frames, states = (
        forecaster.delays + 1,
        (torus if kind == "wide" else swing).values[: forecaster.start_size],
    )
    times = forecaster.step * np.arange(frames + 5)
    parameters, inputs = (
        ([1.05], 0.2 * np.sin(times)[:, None]) if kind == "driven" else ([], np.empty((len(times), 0)))
    )

    def apply(name, *parts):
        row = np.concatenate([np.ravel(part) for part in parts])
        return forecaster.functions()[name].compute(tf.constant(row[None], tf.float32)).numpy()[0]

    memory = apply("start", states, inputs[:frames], parameters)
    for following in inputs[frames:]:
        memory = apply("step", memory, following, parameters)
    given = (states, times, parameters, inputs) if parameters else (states, times)
    np.testing.assert_allclose(apply("latent", memory), forecaster.encode(*given)[-1], atol=1e-3)
    np.testing.assert_allclose(apply("coefficients", memory), forecaster.coefficients(*given)[-1], atol=1e-2)
    np.testing.assert_allclose(apply("decode", memory), forecaster.predict(*given)[-1], atol=1e-2)


@pytest.mark.parametrize(
    ("kind", "start"),
    [("one_sensor", "encode"), ("driven", "start"), ("swinging", "start"), ("wide", "start")],
)
def test_pasts_parameters_and_inputs_pass_an_exports_self_check(kind, start, request, tmp_path):
    manifest = kp.export.export_model(request.getfixturevalue(kind), tmp_path)
    assert start in manifest["saved_model"]["signatures"]
