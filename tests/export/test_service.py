"""The HTTP service, as a real process on a loopback port."""

import io
import json
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import psutil
import pytest

import keras_pae as kp
from keras_pae.export import serve

HOST, SLOW = "127.0.0.1", pytest.mark.slow
SCRIPT = Path(__file__).resolve().parents[2] / "export" / "server.py"


def ask(port, path, body=None):
    with closing(HTTPConnection(HOST, port, timeout=60)) as connection:
        connection.request("GET" if body is None else "POST", path, body, {"Connection": "close"})
        reply = connection.getresponse()
        return reply.status, reply.read()


def npy(values):
    stream = io.BytesIO()
    np.save(stream, values)
    return stream.getvalue()


def as_json(**content):
    return json.dumps(content).encode()


@contextmanager
def running(start, exported, folder, *options, status=0):
    """Yields the port and all the processes. Afterwards, SIGTERM must have left none, and no file."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, *start, exported, "--port", str(port), *options]
    process = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    family = [process]
    try:
        deadline = time.monotonic() + 120
        while True:
            assert process.poll() is None and time.monotonic() < deadline
            with suppress(ConnectionError):
                if ask(port, "/health")[0] == 200:
                    break
            time.sleep(0.1)
        family += process.children(recursive=True)
        yield port, family
    finally:
        with suppress(psutil.NoSuchProcess):
            process.terminate()
        deadline = time.monotonic() + 60
        while (left := list(filter(is_alive, family))) and time.monotonic() < deadline:
            time.sleep(0.05)
        for member in left:
            member.kill()
        errors = process.communicate()[1]
    assert not left and process.returncode == status
    assert not list(folder.iterdir())
    assert (b"died, so the service has stopped" in errors) if status else (b"Traceback" not in errors)


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.fixture(scope="module")
def service(exported, tmp_path_factory):
    start = ["-m", "keras_pae.export.serve"]
    with running(start, exported, tmp_path_factory.mktemp("service"), "--max-mb", "1") as started:
        yield started


@pytest.fixture
def port(service):
    return service[0]


def check_concurrent_clients(port, model, states, difference):
    latent = model.encode(states)
    calls = [
        ("/encode", states, latent),
        ("/decode", latent, model.decode(latent)),
        ("/reconstruct", states, model.decode(latent)),
    ]

    def client(seed):
        path, values, expected = calls[seed % 3]
        rows = np.random.default_rng(seed).integers(len(states), size=1 + seed)
        if seed % 7 == 0:
            assert ask(port, path, npy(values[rows] * np.nan))[0] == 422
        return difference(np.load(io.BytesIO(ask(port, path, npy(values[rows]))[1])), expected[rows])

    with ThreadPoolExecutor(8) as pool:
        assert max(pool.map(client, range(90))) < 1e-4


def test_concurrent_clients_get_their_own_answers(port, trained, states, difference):
    check_concurrent_clients(port, trained, states, difference)


@pytest.mark.slow
def test_two_workers_and_ctrl_c(exported, tmp_path, trained, states, difference):
    with running([SCRIPT], exported, tmp_path, "--workers", "2") as (port, family):
        check_concurrent_clients(port, trained, states, difference)
        for process in family:  # as a terminal does
            process.send_signal(signal.SIGINT)
        assert family[0].wait(60) == 0


@pytest.mark.parametrize(
    "child",
    [
        pytest.param(-1, id="HTTP"),
        pytest.param(-2, id="worker", marks=SLOW),
        pytest.param(0, id="queues", marks=SLOW),
    ],
)
def test_the_service_exits_when_one_of_its_processes_dies(exported, tmp_path, child):
    with running([SCRIPT], exported, tmp_path, status=1) as (port, family):
        sorted(family[1:], key=lambda process: (process.create_time(), process.pid))[child].kill()
        family[0].wait(60)
    with pytest.raises(ConnectionError):
        ask(port, "/health")


@pytest.mark.parametrize("rows", [0, slice(1), slice(5)])
def test_json_gives_the_same_numbers_as_npy(port, states, rows):
    text = json.loads(ask(port, "/reconstruct", as_json(snapshots=states[rows].tolist()))[1])
    binary = np.load(io.BytesIO(ask(port, "/reconstruct", npy(np.asfortranarray(states[rows], ">f8")))[1]))
    assert binary.shape == states[rows].shape
    np.testing.assert_array_equal(np.float32(text["reconstruction"]), binary, strict=True)


def test_a_forecaster_and_an_observer_are_served_with_their_warnings(trained_modal, wave, tmp_path):
    forecaster = kp.Forecaster.from_model(trained_modal, wave[:90], delays=0)
    observer = kp.Observer.from_forecaster(forecaster, wave[:90], sensors=3, noise=0.02)
    (tmp_path / "empty").mkdir()

    def post(route, **content):
        with urlopen(f"http://{HOST}:{port}/{route}", as_json(**content)) as reply:
            return json.load(reply), reply.headers.get("X-Warning", "")

    kp.export.export_model(forecaster, tmp_path / "forecaster")
    with running([SCRIPT], tmp_path / "forecaster", tmp_path / "empty") as (port, _):
        later, warning = post("step", step=post("start", start=wave.values[90].tolist())[0]["memory"])
        both, _ = post("decode?return_std=true", **later)
        far, _ = post("start", start=(3 * wave.values[90]).tolist())
        assert not warning and "left the known states" in post("decode", **far)[1]
    states, std = forecaster.predict(wave.values[90], wave.times[90:92], return_std=True)
    np.testing.assert_allclose(both["states"], states[1], atol=1e-3)
    np.testing.assert_allclose(both["std"], std[1], rtol=0.1, atol=1e-4)

    kp.export.export_model(observer, tmp_path / "observer")
    readings = np.array(wave.values[90:92, observer.sensors], float)
    with running([SCRIPT], tmp_path / "observer", tmp_path / "empty") as (port, _):
        memory = post("start", readings=readings[0].tolist())[0]["memory"]
        later, warning = post("step", step=[*memory, None, *readings[1, 1:]])
        found, _ = post("decode", **later)
        assert not warning and "sensor 2" in post("step", step=[*memory, *readings[1, :2], 99.0])[1]
    readings[1, 0] = np.nan
    np.testing.assert_allclose(found["states"], observer.predict(readings)[1], atol=1e-3)


def test_an_estimator_is_served_and_warns_of_a_parameter_beyond_its_range(trained_modal, wave, tmp_path):
    sweep = kp.Snapshots(wave.values[:16], parameters=wave.times[:16, None], parameter_names=["τ\n1"])
    estimator = kp.Estimator.from_model(trained_modal, sweep)
    kp.export.export_model(estimator, tmp_path / "out")
    (tmp_path / "empty").mkdir()
    with running([SCRIPT], tmp_path / "out", tmp_path / "empty") as (port, _):
        url = f"http://{HOST}:{port}/estimate"
        with urlopen(url, as_json(parameters=[[1.0], [2.5]])) as reply:
            found = json.load(reply)["states"]
            assert "X-Warning" not in reply.headers
        with urlopen(url, as_json(parameters=[[1.0], [9.0]])) as reply:
            assert r"parameter 0 (\u03c4\n1) is 9" in reply.headers["X-Warning"]
            assert "is 9 in row 1, beyond the training range 0 to 5.55" in reply.headers["X-Warning"]
        assert b"the routes are /estimate, /encode, /coefficients" in ask(port, "/decode", b"{}")[1]
        both = json.loads(ask(port, "/estimate?return_std=true", as_json(parameters=[[1.0], [2.5]]))[1])
        stacked = np.load(io.BytesIO(ask(port, "/estimate?return_std=1", npy([[1.0], [2.5]]))[1]))
        assert ask(port, "/encode?return_std=true", as_json(parameters=[1.0]))[0] == 422
        assert ask(port, "/estimate?return_std=maybe", as_json(parameters=[1.0]))[0] == 422
    np.testing.assert_array_equal(np.float32([both["states"], both["std"]]), stacked)
    std = estimator.predict([1.0, 2.5], return_std=True)[1]
    np.testing.assert_allclose(both["std"], std, rtol=0.01, atol=1e-5)
    np.testing.assert_allclose(found, estimator.predict(np.array([[1.0], [2.5]])), atol=1e-3)


def test_the_client_script(port, trained, states, consume, difference):
    result = consume("client.py", f"http://{HOST}:{port}", without="keras_pae,tensorflow")
    assert difference(result["reconstruction"], trained(states)) < 1e-4


def test_info_holds_the_manifest(port, exported):
    assert json.loads(ask(port, "/info")[1])["model"] == json.loads((exported / "manifest.json").read_text())


BAD_REQUESTS = {
    "not JSON": ("/encode", b"{oops", 400, "neither JSON nor .npy"),
    "empty": ("/encode", b"", 400, "neither JSON nor .npy"),
    "not text": ("/encode", b"\x80\x81\x82\x83", 400, "neither JSON nor .npy"),
    "nested": ("/encode", b"[" * 10**5, 400, "neither JSON nor .npy"),
    "cut header": ("/decode", npy(np.ones((2, 3)))[:20], 400, "not a .npy array"),
    "cut values": ("/decode", npy(np.ones((2, 3)))[:-8], 400, "shape (2, 3), but 5 values"),
    "objects": ("/decode", npy(np.array([None] * 3)), 400, "not a .npy array"),
    "route": ("/predict", b"{}", 404, "/encode, /decode, /reconstruct"),
    "method": ("/encode", None, 405, "Method Not Allowed"),
    "large body": ("/encode", b" " * 10**7, 413, "body is over the limit of 1 MB"),
    "large chunked body": ("/encode", (b" " * 500_001,) * 2, 413, "body is over the limit"),
    "large reply": ("/decode", npy(np.ones((700, 3))), 413, "reply is over the limit"),
    "large JSON reply": ("/decode", as_json(latent=[[1, 0, 0]] * 200), 413, "reply is over the limit"),
    "key": ("/decode", as_json(snapshots=[1, 0, 0]), 422, '{"latent":'),
    "no object": ("/decode", b"[1, 0, 0]", 422, '{"latent":'),
    "width": ("/encode", as_json(snapshots=[[1] * 401]), 422, "400 values a row"),
    "axes": ("/decode", npy(np.ones((2, 2, 3))), 422, "shape (2, 2, 3)"),
    "no rows": ("/decode", npy(np.ones((0, 3))), 422, "no rows"),
    "ragged": ("/decode", as_json(latent=[[1, 0, 0], [1, 0]]), 422, "row 1 of latent has 2 values"),
    "text": ("/decode", as_json(latent=[["1", 0, 0]]), 422, "numbers only"),
    "null": ("/decode", as_json(latent=[None, 0, 1]), 422, "numbers only"),
    "complex": ("/decode", npy(np.ones(3) * 1j), 422, "complex"),
    "NaN": ("/decode", as_json(latent=[[1, np.nan, 0]]), 422, "NaN at index (0, 1)"),
    "infinite": ("/reconstruct", npy(np.full(400, np.inf)), 422, "infinite value"),
    "beyond float32": ("/decode", as_json(latent=[10**50, 0, 0]), 422, "too large for float32"),
}


@pytest.mark.parametrize(("path", "body", "status", "cause"), BAD_REQUESTS.values(), ids=BAD_REQUESTS)
def test_bad_requests_are_told_the_cause(port, path, body, status, cause):
    found, reply = ask(port, path, body)
    assert found == status
    assert cause in json.loads(reply)["detail"]
    assert ask(port, "/decode", as_json(latent=[1, 0, 0]))[0] == 200


def test_its_only_network_socket_is_the_loopback_port(service):
    port, family = service
    addresses = {tuple(link.laddr) for process in family for link in process.net_connections("inet")}
    assert addresses == {(HOST, port)}


def test_mistakes_at_the_start(exported, port, tmp_path, capsys, monkeypatch):
    def message(*arguments):
        assert serve.main(list(map(str, arguments))) == 2
        return capsys.readouterr().err

    assert "holds no manifest.json" in message(tmp_path)
    assert f"cannot listen on port {port}" in message(exported, "--port", port)
    assert "--workers must be" in message(exported, "--workers", 0)
    damaged = shutil.copytree(exported, tmp_path / "damaged")
    (damaged / "decoder.tflite").write_bytes(b"TFL3")
    assert "decoder.tflite is damaged" in message(damaged)
    monkeypatch.setitem(sys.modules, "litserve", None)
    assert "keras-pae[serve]" in message(exported)
