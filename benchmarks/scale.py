"""Time and memory of whole `keras-pae train` commands on large synthetic flows, beside POD.

    python benchmarks/scale.py [--cases NAME ...]

Each case writes up to 8 GB under --work, and deletes it afterwards. Its result stays there.
"""

import argparse
import json
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import large_data
import numpy as np
import psutil

COUNT = 500
CASES = {  # storage, unknowns, snapshots, mesh
    "small": ("npy", 400_000, COUNT, None),
    "large": ("npy", 4_000_000, COUNT, None),
    "small-mesh": ("npy", 100_000, COUNT, "ordered"),
    "mesh": ("npy", 1_000_000, COUNT, "ordered"),
    "long-mesh": ("npy", 100_000, 10 * COUNT, "ordered"),
    "large-mesh": ("npy", 4_000_000, COUNT, "ordered"),
    "shuffled-mesh": ("npy", 1_000_000, COUNT, "shuffled"),
    "hdf5": ("h5", 400_000, COUNT, None),
    "zarr": ("zarr", 400_000, COUNT, None),
    "vtu": ("vtu", 100_000, COUNT, "ordered"),
}
POD_BYTES, POD_MODES = 8 * 2**20, 3


def pod_seconds(path: Path) -> float:
    """POD of all snapshots, without a mass matrix, in two passes over blocks of columns and in float64."""
    start = time.perf_counter()
    values = np.load(path, mmap_mode="r")
    width = max(2048, POD_BYTES // (8 * len(values)))
    blocks = [slice(first, first + width) for first in range(0, values.shape[1], width)]
    gram = np.zeros((len(values),) * 2)
    for columns in blocks:
        block = values[:, columns].astype(float)
        gram += block @ block.T
    energies, vectors = np.linalg.eigh(gram)
    weights = (vectors[:, -POD_MODES:] / np.sqrt(energies[-POD_MODES:])).T
    np.hstack([weights @ values[:, columns].astype(float) for columns in blocks])
    return time.perf_counter() - start


def train(arguments: list[str], folder: Path) -> dict:
    """The command's time, and its peak memory apart from mapped files (on Linux; elsewhere, with them)."""
    command = [sys.executable, "-m", "keras_pae", "train", *arguments, "--out", str(folder), "--overwrite"]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            memory = process.memory_info()
            peak = max(peak, memory.rss - getattr(memory, "shared", 0))
        time.sleep(0.02)
    seconds = time.perf_counter() - start
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    test = json.loads((folder / "metrics.json").read_text())["test"]
    stored = sum(path.stat().st_size for path in folder.iterdir())
    return {"seconds": seconds, "memory": peak, "stored": stored, "error": test["reconstruction_error"]}


def measure(name: str, work: Path, write_only: bool) -> dict | None:
    record, folder = work / f"{name}.json", work / name
    if not record.exists():
        storage, size, count, mesh = CASES[name]
        written = folder / "written.json"
        if not written.exists():
            written.write_text(json.dumps(large_data.write(folder, storage, size, count, mesh)))
        if write_only:
            return None
        arguments, size = json.loads(written.read_text())
        for path in filter(Path.is_file, folder.rglob("*")):  # so that both find the data in the page cache
            with path.open("rb") as stream:
                while stream.read(2**24):
                    pass
        pod = pod_seconds(Path(arguments[0])) if storage == "npy" and mesh is None else None
        record.write_text(json.dumps(train(arguments, folder / "run") | {"size": size, "pod": pod}))
        shutil.rmtree(folder)
    return json.loads(record.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--work", type=Path, default=Path(__file__).parent / "work" / "scale")
    parser.add_argument("--write-only", action="store_true", help="write the data, and measure later")
    args = parser.parse_args()
    results = {name: result for name in args.cases if (result := measure(name, args.work, args.write_only))}

    print("| Case | Unknowns × snapshots | Time | Over first | Over POD | Memory | Run folder | Test error |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for name, result in results.items():
        seconds, first = result["seconds"], next(iter(results.values()))["seconds"]
        cells = [
            name,
            f"{result['size']:,} × {CASES[name][2]:,}",
            f"{seconds:.0f} s",
            f"{seconds / first:.1f}",
        ]
        cells.append(f"{seconds / result['pod']:.1f}" if result["pod"] else "")
        cells += [f"{result[key] / 1e9:.2f} GB" for key in ("memory", "stored")]
        print(f"| {' | '.join(cells)} | {100 * result['error']:.2f} % |")


if __name__ == "__main__":
    main()
