"""CPU time and memory of training, against the number of unknowns and of snapshots.

    python benchmarks/scale.py single_cylinder.npz

Each case trains with the defaults on a memory-mapped `.npy` file, in a process of its own. The files need
about 6 GB under --work, where finished cases are kept.
"""

import argparse
import json
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from enlarge import tiled

import keras_pae as kp
from keras_pae._support.files import atomic
from keras_pae.cli.shared import start_tensorflow

CASES = {"base": (1, 500), "unknowns": (10, 500), "snapshots": (1, 5000), "large": (16, 1500)}


def measure(source: Path, copies: int, count: int, path: Path) -> dict:
    data = tiled(kp.load_snapshots(source), copies, count, path)
    start_tensorflow()
    import keras

    marks = []
    clock = keras.callbacks.LambdaCallback(
        on_train_begin=lambda logs: marks.append(-time.process_time()),
        on_train_end=lambda logs: marks.append(time.process_time()),
    )
    start = time.process_time()
    model = kp.PolytopicAutoencoder.from_snapshots(data, 3, 5)
    kp.fit_stages(model, data, callbacks=[clock], verbose=False)
    result = kp.evaluate(model, data)
    total = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    facts = {"shape": data.values.shape, "bytes": path.stat().st_size, "peak": peak, "notes": model.notes}
    return facts | {"total": total, "outside_fit": total - sum(marks), "verdict": result.verdict}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--work", type=Path, default=Path(__file__).parent / "work" / "scale")
    args = parser.parse_args()
    results = {}
    for name in args.cases:
        record = args.work / f"{args.data.stem}-{name}.json"
        if not record.exists():
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                result = pool.submit(measure, args.data, *CASES[name], record.with_suffix(".npy")).result()
            with atomic(record) as scratch:
                scratch.write_text(json.dumps(result))
        results[name] = json.loads(record.read_text())

    first = next(iter(results.values()))
    print("| Unknowns × snapshots | File | Whole run | Outside `fit` | Peak memory | Memory over file |")
    print("|---|--:|--:|--:|--:|--:|")
    for result in results.values():
        ratios = " | ".join(f"{result[key] / first[key]:.1f}×" for key in ("total", "outside_fit"))
        memory = f"{result['peak'] / 1e9:.2f} GB | {result['peak'] / result['bytes']:.2f}"
        print(
            "| {1:,} × {0:,} |".format(*result["shape"]),
            f"{result['bytes'] / 1e9:.2f} GB | {ratios} | {memory} |",
        )
    for name, result in results.items():
        print(f"\n{name}, {result['total']:.0f} CPU s: {result['verdict']}", *result["notes"], sep="\n  ")


if __name__ == "__main__":
    main()
