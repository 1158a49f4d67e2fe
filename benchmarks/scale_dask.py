"""Sizing, training and evaluation on two Dask worker processes, and the bytes that move.

python benchmarks/scale_dask.py [--size N]
"""

import argparse
import tempfile
import time
from pathlib import Path

import dask.array as da
import large_data
import numpy as np
import psutil
from dask.distributed import Client, LocalCluster

import keras_pae as kp
from keras_pae.cli.shared import start_tensorflow

COUNT, TRAIN_SIZE = 500, 400
CHUNKS = {"by unknowns": (-1, 20_000), "by snapshots": (25, -1)}


def load(path: Path, block_info: dict) -> np.ndarray:
    place = tuple(slice(*ends) for ends in block_info[None]["array-location"])
    return np.array(np.load(path, mmap_mode="r")[place])


def seconds_for(values) -> float:
    start = time.perf_counter()
    train, test = kp.Snapshots(values).split(TRAIN_SIZE)
    model = kp.PolytopicAutoencoder.from_snapshots(train)
    kp.fit_stages(model, train, verbose=False)
    errors = [kp.evaluate(model, part).reconstruction_error for part in (train, test)]
    print("errors:", errors)
    return time.perf_counter() - start


def bytes_so_far(client: Client) -> np.ndarray:
    """Those that the workers have sent to one another, and all that this machine's network has carried."""
    between = sum(client.run(lambda dask_worker: dask_worker.transfer_outgoing_bytes_total).values())
    return np.array([between, psutil.net_io_counters().bytes_sent])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--size", type=int, default=400_000, help="unknowns")
    args = parser.parse_args()
    start_tensorflow()
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        (path,), size = large_data.write(Path(folder), "npy", args.size, COUNT, None)
        mapped = np.load(path, mmap_mode="r")
        alone = seconds_for(mapped)
        with LocalCluster(**options) as cluster, Client(cluster) as client:
            for name, chunks in CHUNKS.items():
                chunks = da.core.normalize_chunks(chunks, mapped.shape)
                values = da.map_blocks(load, path, chunks=chunks, meta=np.empty((0, 0), mapped.dtype))
                before = bytes_so_far(client)
                ratio = seconds_for(values) / alone
                between, everything = (bytes_so_far(client) - before) / 1e9
                rows.append(f"| {name} | {ratio:.1f} | {between:.2f} GB | {everything - between:.2f} GB |")
    print(f"{size:,} × {COUNT}, {4e-9 * size * COUNT:.2f} GB; {alone:.0f} s without Dask\n")
    print("| Chunks | Time over threads | Between workers | To and from your process |\n|---|--:|--:|--:|")
    print("\n".join(rows))


if __name__ == "__main__":
    main()
