"""Peak memory of `keras-pae inspect` on a tall and a wide array, at one and ten times a usual size.

python benchmarks/inspect_memory.py
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

SHAPES = [(20, 8), (60_000, 8), (600_000, 8), (500, 40_000), (500, 400_000)]
RANK = 40
INSPECT = "import sys; from keras_pae.cli import main; sys.exit(main())"


def write(path: Path, shape: tuple[int, int]) -> None:
    random = np.random.default_rng(0)
    left, right = (random.standard_normal((length, RANK), np.float32) for length in shape)
    np.save(path, left @ right.T)


def peak_bytes(path: Path) -> int:
    command = [sys.executable, "-c", INSPECT, "inspect", str(path), "--time-axis", "first"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"inspect failed on {path}")
    return usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def main() -> None:
    print("| Snapshots × unknowns | File | Peak resident memory |\n|---|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "snapshots.npy"
        for shape in SHAPES:
            # A child inherits its parent's peak, so this process must stay small.
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                pool.submit(write, path, shape).result()
            size, peak = path.stat().st_size / 1e6, peak_bytes(path) / 1e6
            print(f"| {shape[0]:,} × {shape[1]:,} | {size:.0f} MB | {peak:.0f} MB |", flush=True)


if __name__ == "__main__":
    main()
