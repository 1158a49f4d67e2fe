"""A release's exports are still served, and take a second version."""

import json
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf

from keras_pae.cli import main

HOST = "127.0.0.1"
PATIENCE = 120  # seconds, for a busy machine


def ask(port, route, content=None):
    with closing(HTTPConnection(HOST, port, timeout=PATIENCE)) as connection:
        body = None if content is None else json.dumps(content)
        connection.request("GET" if body is None else "POST", route, body, {"Connection": "close"})
        return connection.getresponse().read()


@contextmanager
def serving(folder):
    with socket.create_server((HOST, 0)) as probe:
        number = probe.getsockname()[1]
    command = [sys.executable, "-m", "keras_pae.export.serve", folder, "--port", str(number)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            deadline, health = time.monotonic() + PATIENCE, None
            while health != b"ok":
                assert server.poll() is None and time.monotonic() < deadline
                time.sleep(0.1)
                with suppress(ConnectionError):
                    health = ask(number, "/health")
            yield number
        finally:
            server.terminate()


@pytest.fixture
def port():
    with serving("export") as number:
        yield number


def test_it_is_served(port, outputs, sets):
    states, latent = sets[1].values.tolist(), outputs["conv.keras:latent"].tolist()
    for route, request, key, expected in [
        ("/encode", {"snapshots": states}, "latent", latent),
        ("/decode", {"latent": latent}, "reconstruction", outputs["conv.keras:states"]),
        ("/reconstruct", {"snapshots": states}, "reconstruction", outputs["conv.keras:states"]),
    ]:
        np.testing.assert_allclose(json.loads(ask(port, route, request))[key], expected, atol=1e-4)
    assert json.loads(ask(port, "/info"))["model"]["version"] == 1


def test_it_takes_a_second_version_and_keeps_the_first(outputs, sets):
    first = {path.name: path.read_bytes() for path in Path("export").iterdir() if path.is_file()}
    assert main(["export", "modal.keras", "--out", "export"]) == 0
    assert json.loads(Path("export/manifest.json").read_text())["version"] == 2
    assert {path.name: path.read_bytes() for path in Path("export/previous/1").iterdir()} == first

    states = tf.constant(sets[1].values, tf.float32)
    for version, name in ((1, "conv.keras"), (2, "modal.keras")):
        saved = tf.saved_model.load(f"export/saved_model/{version}")
        found = saved.signatures["serving_default"](snapshots=states)["reconstruction"]
        np.testing.assert_allclose(found, outputs[f"{name}:states"], atol=1e-4)


@pytest.mark.parametrize("release", ["cece369"])
@pytest.mark.parametrize(
    ("name", "route", "signature", "source", "result"),
    [
        ("sensors_with_past", "/estimate", "serving_default", "readings", "states"),
        ("parameters", "/estimate", "serving_default", "parameters", "states"),
        ("forecaster_driven", "/step", "step", "step", "memory"),
    ],
)
def test_a_surrogate_is_served(name, route, signature, source, result, outputs):
    with serving(f"export_{name}") as port:
        reply = json.loads(ask(port, route, {source: outputs[f"{name}:{signature}:rows"].tolist()}))
    np.testing.assert_allclose(reply[result], outputs[f"{name}:{signature}:results"], atol=1e-3)


@pytest.mark.parametrize("release", ["cece369"])
@pytest.mark.parametrize("name", ["sensors_with_past", "parameters", "forecaster_driven"])
def test_a_surrogate_is_exported_again_with_the_same_signatures(name, outputs):
    assert main(["export", f"{name}.keras", "--out", f"export_{name}"]) == 0
    old, new = (tf.saved_model.load(f"export_{name}/saved_model/{version}") for version in (1, 2))
    for signature, function in old.signatures.items():
        (source,), (result,) = function.structured_input_signature[1], function.structured_outputs
        found = new.signatures[signature](**{source: tf.constant(outputs[f"{name}:{signature}:rows"])})
        np.testing.assert_allclose(found[result], outputs[f"{name}:{signature}:results"], atol=1e-3)
    old_files = {path.name for path in Path(f"export_{name}/previous/1").iterdir()}
    assert old_files <= {path.name for path in Path(f"export_{name}").iterdir()}
