"""Throughput of the HTTP service on loopback. The clients run on the same machine, and check every answer.

python benchmarks/serving.py DIR
"""

import argparse
import io
import json
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection
from pathlib import Path

import numpy as np

HOST = "127.0.0.1"
CASES = ((".npy", 1, 1), (".npy", 1, 4), (".npy", 32, 4), ("JSON", 1, 4))  # format, rows, clients
SECONDS, START_SECONDS = 2.0, 60.0


@contextmanager
def service(folder: Path) -> Iterator[int]:
    """Start the service on a free port, and yield the port."""
    with socket.create_server((HOST, 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "keras_pae.export.serve", str(folder), "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        try:
            deadline = time.monotonic() + START_SECONDS
            while not is_ready(port):
                if process.poll() is not None or time.monotonic() > deadline:
                    sys.exit("the service did not start")
                time.sleep(0.1)
            yield port
        finally:
            process.terminate()


def is_ready(port: int) -> bool:
    with suppress(OSError), closing(HTTPConnection(HOST, port, timeout=5)) as connection:
        connection.request("GET", "/health")
        return connection.getresponse().status == 200
    return False


def post(connection: HTTPConnection, route: str, body: bytes) -> bytes:
    connection.request("POST", f"/{route}", body)
    reply = connection.getresponse()
    content = reply.read()
    if reply.status != 200:
        sys.exit(f"/{route} answered {reply.status}: {content.decode()}")
    return content


def post_once(port: int, route: str, body: bytes) -> bytes:
    with closing(HTTPConnection(HOST, port, timeout=30)) as connection:
        return post(connection, route, body)


def make_body(kind: str, name: str, rows: np.ndarray) -> bytes:
    if kind == "JSON":
        return json.dumps({name: rows.tolist()}).encode()
    stream = io.BytesIO()
    np.save(stream, rows)
    return stream.getvalue()


def requests_per_second(port: int, route: str, body: bytes, clients: int) -> float:
    expected = post_once(port, route, body)
    start = time.perf_counter()

    def client(_: int) -> int:
        count = 0
        with closing(HTTPConnection(HOST, port, timeout=30)) as connection:
            while time.perf_counter() < start + SECONDS:
                if post(connection, route, body) != expected:
                    sys.exit(f"/{route} gave two answers to the same request")
                count += 1
        return count

    with ThreadPoolExecutor(clients) as pool:
        return sum(pool.map(client, range(clients))) / (time.perf_counter() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, metavar="DIR", help="what `keras-pae export` wrote")
    folder = parser.parse_args().folder
    with service(folder) as port:
        model = json.loads((folder / "manifest.json").read_text())["model"]
        sizes = f"n = {model['state_size']:,}, r = {model['latent_dim']}, k = {model['n_clusters']}"
        print(f"| Snapshots a second, {sizes} | /encode | /decode | /reconstruct |")
        print("|---|---:|---:|---:|")
        for kind, count, clients in CASES:
            latent = np.random.default_rng(0).dirichlet(np.ones(model["latent_dim"]), count).astype("float32")
            states = np.load(io.BytesIO(post_once(port, "decode", make_body(".npy", "latent", latent))))
            codes, snapshots = make_body(kind, "latent", latent), make_body(kind, "snapshots", states)
            bodies = {"encode": snapshots, "decode": codes, "reconstruct": snapshots}
            rates = (count * requests_per_second(port, *call, clients) for call in bodies.items())
            label = f"{kind}, {count} a request, {clients} client{'s' * (clients > 1)}"
            print(f"| {label} | {' | '.join(f'{rate:,.0f}' for rate in rates)} |")


if __name__ == "__main__":
    main()
