"""What the exported files compute, in their own runtimes."""

import hashlib
import io
import json
import os
import shutil
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from types import SimpleNamespace

import keras
import numpy as np
import pytest
import tensorflow as tf
from ai_edge_litert.interpreter import Interpreter
from tensorflow.lite.tools import flatbuffer_utils

import keras_pae as kp
from keras_pae.cli import main
from keras_pae.cli.export import export_and_print
from keras_pae.export import autoencoder, check, saved_model, serve, tflite
from keras_pae.export.flatbuffer import OPS
from keras_pae.export.litert import LiteFunction
from keras_pae.model.networks import uses_body

FILES = ("encoder.tflite", "decoder.tflite", "autoencoder.tflite")


def lite(folder, name):
    return LiteFunction((folder / name).read_bytes())


@contextmanager
def printed_to(path, descriptor):
    """Catches what compiled code prints, as `capfd` does for a single test."""
    before = os.dup(descriptor)
    with path.open("w") as file:
        os.dup2(file.fileno(), descriptor)
        try:
            yield
        finally:
            os.dup2(before, descriptor)
            os.close(before)


def in_other_units(model, wave, factor, offset):
    """The same network, for the snapshots times `factor` plus `offset`."""
    data = kp.Snapshots(wave.values * factor + offset, nodes=wave.nodes, cells=wave.cells)
    other = kp.PolytopicAutoencoder.from_snapshots(data[:90], 3, 3, model.encoder_kind)
    for part in ("encoder", "clustering", "decoder"):
        getattr(other, part).set_weights(getattr(model, part).get_weights())
    return other, np.asarray(data.values[90:], np.float32)


@pytest.fixture(scope="module")
def second_version(pinned, exported, tmp_path_factory):
    """The command's float16 export of `pinned`, without LiteRT, into a copy of `exported`."""
    scratch = tmp_path_factory.mktemp("second")
    folder = shutil.copytree(exported, scratch / "out")
    pinned.save(scratch / "model.keras")
    with pytest.MonkeyPatch.context() as patch, printed_to(scratch / "err", 2):
        patch.setitem(sys.modules, "ai_edge_litert.interpreter", None)
        with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
            status = main(["export", str(scratch / "model.keras"), "--out", str(folder), "--float16"])
    errors = err.getvalue() + (scratch / "err").read_text()
    return SimpleNamespace(folder=folder, status=status, out=out.getvalue(), err=errors)


@pytest.fixture
def reused_saved_model(second_version, monkeypatch):
    """An export of `pinned` copies its SavedModel, instead of tracing it again."""
    written = second_version.folder / "saved_model" / "2"
    monkeypatch.setattr(saved_model, "write", lambda _, folder: shutil.copytree(written, folder))


def test_saved_model_runs_without_this_package(trained, exported, states, consume, difference):
    result = consume("run_saved_model.py", exported, without="keras_pae")
    assert difference(result["latent"], trained.encode(states)) < 1e-4
    assert difference(result["coefficients"], trained.coefficients(states)) < 1e-4
    assert difference(result["reconstruction"], trained.predict(states, verbose=0)) < 1e-4


def test_tflite_runs_without_tensorflow(trained, exported, states, consume, difference):
    result = consume("run_litert.py", exported, without="keras_pae,keras,tensorflow")
    assert difference(result["latent"], trained.encode(states)) < 1e-4
    assert difference(result["reconstruction"], trained(states)) < 1e-4


def test_saved_model_signatures(trained, exported, states, difference):
    signatures = tf.saved_model.load(str(exported / "saved_model" / "1")).signatures
    assert set(signatures) == {"serving_default", "encode", "decode", "coefficients"}
    found = signatures["serving_default"](snapshots=tf.constant(states))["reconstruction"]
    assert difference(found, trained(states)) < 1e-4
    with pytest.raises((TypeError, tf.errors.InvalidArgumentError), match="401"):
        signatures["encode"](snapshots=tf.ones((2, 401)))


def test_tflite_takes_any_batch_size(trained, exported, states, difference):
    reconstruct, expected = lite(exported, "autoencoder.tflite"), trained(states).numpy()
    for count in (1, 7, 300, 1):
        rows = np.arange(count) % len(states)
        assert difference(reconstruct(states[rows]), expected[rows]) < 1e-4


@pytest.mark.parametrize("size", [0, 1e-40, 1e30, 3e38])
def test_any_finite_state_lands_on_the_simplex(exported, size):
    rows = (size * np.random.default_rng(0).choice([-1.0, 1.0], (4, 400))).astype(np.float32)
    latent = lite(exported, "encoder.tflite")(rows)
    assert latent.min() >= 0
    np.testing.assert_allclose(latent.sum(axis=1), 1, rtol=1e-5)


def test_rows_that_are_not_finite_and_no_rows(trained, exported, states, check_guards):
    check_guards(exported, {"snapshots": states, "latent": trained.encode(states)})


@pytest.mark.parametrize("name", FILES)
def test_tflite_holds_builtins_only(exported, name):
    codes = flatbuffer_utils.read_model(str(exported / name)).operatorCodes
    assert codes and not any(code.customCode for code in codes)


def test_an_unused_body_is_left_out(trained, exported):
    assert not uses_body(trained.encoder)
    codes = flatbuffer_utils.read_model(str(exported / "encoder.tflite")).operatorCodes
    assert not {OPS.CONV_2D, OPS.DEPTHWISE_CONV_2D} & {code.builtinCode for code in codes}
    assert b"Conv2D" not in (exported / "saved_model" / "1" / "saved_model.pb").read_bytes()


@pytest.mark.parametrize("own_body", [False, True])
def test_a_body_in_use_is_kept(wave, states, tmp_path, difference, own_body):
    options = {"body": keras.layers.Conv2D(2, 3, activation="tanh")} if own_body else {"shortcut": False}
    model = kp.PolytopicAutoencoder.from_snapshots(wave[:90], 3, 2, **options)
    description = autoencoder.describe(model)
    for name in FILES[1:]:
        del description.files[name]
    tflite.write(description, tmp_path, float16=False)
    latent = model.encode(states)
    assert np.ptp(latent, axis=0).max() > 1e-3
    assert difference(lite(tmp_path, "encoder.tflite")(states), latent) < 1e-5
    assert difference(description.signatures["encode"].compute(states).numpy(), latent) < 1e-5


def test_manifest_describes_the_files(exported):
    manifest = json.loads((exported / "manifest.json").read_text())
    assert (manifest["format_version"], manifest["version"]) == (3, 1)
    assert (manifest["state"]["layout"], manifest["state"]["points"]) == ("blocked", 200)
    for name in FILES:
        entry, runner = manifest["tflite"][name], Interpreter(str(exported / name)).get_signature_runner()
        assert entry["sha256"] == hashlib.sha256((exported / name).read_bytes()).hexdigest()
        assert entry["difference"] < 1e-4
        for side, details in (("input", runner.get_input_details()), ("output", runner.get_output_details())):
            assert list(details[entry[side]["name"]]["shape_signature"]) == [-1, entry[side]["shape"][1]]


def test_export_holds_the_weights_once_and_no_assets(trained, exported):
    assert {path.name for path in exported.iterdir()} == {*FILES, "manifest.json", "saved_model"}
    assert not list(exported.glob("saved_model/1/assets/*"))
    stored = tf.train.list_variables(str(exported / "saved_model" / "1" / "variables" / "variables"))
    count = sum(np.prod(shape) for name, shape in stored if "VARIABLE_VALUE" in name)
    assert trained.decoder.count_params() < count <= trained.count_params()


def units(encoder, factor, offset, float16, slow=True):
    return pytest.param(encoder, factor, offset, float16, marks=[pytest.mark.slow] * slow)


@pytest.mark.parametrize(
    ("encoder", "factor", "offset", "float16"),
    [
        units("trained", 1e-6, 0, True, slow=False),
        units("trained_modal", 1e6, 1e8, True, slow=False),
        units("trained", 1e6, 1e8, True),
        units("trained_modal", 1e-6, 0, True),
        *(
            units(encoder, factor, offset, False)
            for encoder in ("trained", "trained_modal")
            for factor, offset in ((1e-6, 0), (1e6, 1e7))
        ),
    ],
)
def test_tflite_keeps_the_users_units(request, wave, tmp_path, difference, encoder, factor, offset, float16):
    model, states = in_other_units(request.getfixturevalue(encoder), wave, factor, offset)
    tflite.write(autoencoder.describe(model), tmp_path, float16)
    limit, mean = 1e-2 if float16 else 1e-4, model.restore_units.mean.numpy()
    latent = model.encode(states)
    assert np.ptp(latent, axis=0).max() > 0.05
    assert difference(lite(tmp_path, "encoder.tflite")(states), latent) < limit
    # About the mean, which would otherwise hide any error.
    expected = model.decode(latent) - mean
    assert difference(lite(tmp_path, "decoder.tflite")(latent) - mean, expected) < limit
    assert difference(lite(tmp_path, "autoencoder.tflite")(states) - mean, expected) < limit
    stored = Interpreter(str(tmp_path / "decoder.tflite")).get_tensor_details()
    assert any(t["dtype"] == np.float16 and list(t["shape"]) == [400, 9] for t in stored) == float16


@pytest.mark.slow
def test_a_mesh_too_large_for_the_sparse_product(trained, states, tmp_path, monkeypatch, difference):
    monkeypatch.setattr(autoencoder, "MOST_ELEMENTS", 10)
    tflite.write(autoencoder.describe(trained), tmp_path, float16=False)
    assert lite(tmp_path, "encoder.tflite")(states[:0]).shape == (0, 3)
    assert difference(lite(tmp_path, "encoder.tflite")(states), trained.encode(states)) < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("with_nodes", [True, False])
def test_one_cluster_on_a_line_with_a_huge_mean(tmp_path, with_nodes):
    x = np.linspace(0, 1, 50)
    values = 1e5 + np.sin(6 * x - 0.3 * np.arange(40)[:, None])
    model = kp.PolytopicAutoencoder.from_snapshots(
        kp.Snapshots(values, nodes=x if with_nodes else None), 2, 1
    )
    manifest = kp.export.export_model(model, tmp_path)
    assert manifest["tflite"]["autoencoder.tflite"]["difference"] < 1e-4


def target_through(folder, target):
    """What the TFLite files make of the target state, in one step and in two."""
    row = np.float32([target])
    latent = lite(folder, "encoder.tflite")(row)
    return lite(folder, "autoencoder.tflite")(row), lite(folder, "decoder.tflite")(latent)


def test_the_target_is_exact_in_every_file_even_in_half_precision(pinned, second_version, is_target):
    folder = second_version.folder
    assert json.loads((folder / "manifest.json").read_text())["model"]["has_target"]
    saved = tf.saved_model.load(str(folder / "saved_model" / "2"))
    assert is_target(saved.serving_default(np.float32([pinned.target])))
    assert all(map(is_target, target_through(folder, pinned.target)))


@pytest.mark.slow
@pytest.mark.parametrize(("encoder", "float16"), [("modal", False), ("conv", False), ("conv", True)])
def test_the_target_is_exact_with_either_encoder_and_precision(pin, tmp_path, is_target, encoder, float16):
    model = pin(encoder)
    kp.export.export_model(model, tmp_path, float16=float16)
    saved = tf.saved_model.load(str(tmp_path / "saved_model" / "1"))
    assert is_target(saved.serving_default(np.float32([model.target])))
    assert all(map(is_target, target_through(tmp_path, model.target)))


@pytest.mark.usefixtures("reused_saved_model")
def test_the_check_refuses_files_of_another_model(pinned, exported, tmp_path, monkeypatch):
    def write_the_wrong_files(model, folder, float16):
        for name in FILES:
            shutil.copy(exported / name, folder)
        return {}

    monkeypatch.setattr(tflite, "write", write_the_wrong_files)
    with pytest.raises(kp.DivergenceError, match="encoder.tflite differs from the Keras model by"):
        kp.export.export_model(pinned, tmp_path / "out")
    assert not list(tmp_path.iterdir())
    with pytest.raises(kp.DivergenceError, match="without --float16"):
        check.accept(autoencoder.describe(pinned), {"decoder.tflite": np.nan}, float16=True)


@pytest.mark.usefixtures("reused_saved_model")
def test_files_too_large_for_tflite_are_left_out(pinned, exported, states, tmp_path, monkeypatch, capsys):
    folder = shutil.copytree(exported, tmp_path / "out")
    monkeypatch.setattr(tflite, "MOST_BYTES", 1000)
    with pytest.warns(UserWarning, match="tflite was left out, because its .* GB of weights are over"):
        manifest = kp.export.export_model(pinned, folder)
    assert (manifest["tflite"], list(manifest["omitted"])) == ({}, list(FILES))
    assert not list(folder.glob("*.tflite")) and (folder / "previous" / "1" / "decoder.tflite").exists()
    saved = tf.saved_model.load(str(folder / "saved_model" / "2"))
    np.testing.assert_allclose(saved.encode(states), pinned.encode(states), atol=1e-5)
    assert serve.main([str(folder)]) == 2
    assert "no TFLite file to serve" in capsys.readouterr().err


@pytest.mark.usefixtures("reused_saved_model")
def test_a_converter_out_of_memory_costs_only_its_file(pinned, tmp_path, monkeypatch, capsys):
    convert = tflite._convert

    def short_of_memory(graph):
        if "reconstruction" in graph.structured_outputs:
            raise MemoryError
        return convert(graph)

    monkeypatch.setattr(tflite, "_convert", short_of_memory)
    export_and_print(pinned, tmp_path)
    assert "decoder.tflite        left out, because the converter failed" in capsys.readouterr().out
    assert {path.name for path in tmp_path.iterdir()} == {"encoder.tflite", "manifest.json", "saved_model"}


def test_bad_models_are_refused(wave, tmp_path):
    with pytest.raises(kp.InputError, match="must be a PolytopicAutoencoder, but is a str"):
        kp.export.export_model("run", tmp_path)
    model = kp.PolytopicAutoencoder.from_snapshots(wave, encoder="modal")
    model.decoder.vertices.assign(model.decoder.vertices * np.nan)
    with pytest.raises(kp.DivergenceError, match="not finite"):
        kp.export.export_model(model, tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_command_adds_a_version_quietly_without_litert(
    pinned, exported, second_version, states, difference
):
    folder, out = second_version.folder, second_version.out
    assert (second_version.status, second_version.err) == (0, "")
    assert [line.split()[0] for line in out.splitlines()] == [
        "Exported",
        "size",
        "saved_model/2/",
        *FILES,
        "The",
    ]
    manifest = json.loads((folder / "manifest.json").read_text())
    assert f"{manifest['tflite']['decoder.tflite']['difference']:.1e}" in out
    assert (folder / "decoder.tflite").stat().st_size < 0.8 * (exported / "decoder.tflite").stat().st_size
    saved = tf.saved_model.load(str(folder / "saved_model" / "2"))
    assert difference(saved.encode(states), pinned.encode(states)) < 1e-4
