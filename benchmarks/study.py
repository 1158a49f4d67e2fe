"""The paper's study: POD, centred POD, clustered POD, the CAE and the PAE, for r = 2, 3, 5 and 8.

    python benchmarks/study.py                                    # the project's own two flows
    python benchmarks/study.py --data single.npz:500 double.npz:720   # any files, each with its training size

Every finished run is kept under --work, so the same command continues where it stopped.
"""

import argparse
import json
import os
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from sklearn.cluster import KMeans
from study_tables import RANKS, publish

import keras_pae as kp
from keras_pae._support.files import atomic
from keras_pae.analysis.passes import squared_norms
from keras_pae.cli.shared import start_tensorflow


@lru_cache(maxsize=1)
def read(path: Path, train_size: int) -> tuple[kp.Snapshots, kp.Snapshots]:
    return kp.load_snapshots(path).split(train_size)


def mean_error(approximations: np.ndarray, data: kp.Snapshots) -> float:
    values = np.asarray(data.values)
    return float(
        np.mean(np.sqrt(squared_norms(approximations - values, data.mass) / squared_norms(values, data.mass)))
    )


def clustered_pod(train: kp.Snapshots, test: kp.Snapshots, r: int, k: int) -> dict:
    """k-means on the POD coordinates, and a POD of r modes for each cluster."""
    pod = kp.POD.from_snapshots(train, r)
    means = KMeans(k, n_init=10, random_state=0).fit(pod.encode(train))
    local = [kp.POD.from_snapshots(train[np.flatnonzero(means.labels_ == i)], r) for i in range(k)]
    result = {}
    for name, data in (("train", train), ("test", test)):
        labels, approximations = means.predict(pod.encode(data)), np.array(data.values, float)
        for i, basis in enumerate(local):
            approximations[labels == i] = basis.predict(approximations[labels == i])
        result[name] = {"reconstruction_error": mean_error(approximations, data)}
    return result


def figures(model: "kp.PolytopicAutoencoder", data: kp.Snapshots) -> dict:
    evaluation = kp.evaluate(model, data)
    errors = evaluation.per_snapshot
    neglected = np.sum(errors["reconstruction_error"] > errors["centered_pod_error"])
    return evaluation.to_dict() | {"neglected": int(neglected)}


def autoencoder(train: kp.Snapshots, test: kp.Snapshots, r: int, k: int, seed: int, method: str) -> dict:
    start_tensorflow()
    model = kp.PolytopicAutoencoder.from_snapshots(train, r, k, shortcut=method != "no-shortcut")
    kp.fit_stages(model, train, seed=seed, recipe=kp.Recipe(recency=method == "recency"), verbose=False)
    result = {"train": figures(model, train), "test": figures(model, test)}
    if k == 5 and method == "pae":
        result["test"]["refined_error"] = mean_error(model.decode(model.encode(test, refine=True)), test)
    return result | {"notes": model.notes}


def run(path: Path, train_size: int, method: str, r: int, k: int, seed: int, target: Path) -> str:
    train, test = read(path, train_size)
    if method == "cpod":
        result = clustered_pod(train, test, r, k)
    else:
        result = autoencoder(train, test, r, k, seed, method)
    with atomic(target) as scratch:
        scratch.write_text(json.dumps(result | {"method": method, "r": r, "k": k, "seed": seed}))
    return f"{target}: test error {100 * result['test']['reconstruction_error']:.2f} %"


def own_flows(work: Path, resolution: str) -> list[tuple[Path, int]]:
    flows = []
    for case in ("single", "double"):
        path = work / f"{case}_{resolution}.npz"
        if not path.exists():
            kp.flows.simulate(case, resolution=resolution, progress=True).save(path)
        flows.append((path, len(kp.load_snapshots(path)) * 5 // 8))
    return flows


def source(text: str) -> tuple[Path, int]:
    path, _, size = text.rpartition(":")
    if size.isdecimal():
        return Path(path), int(size)
    return Path(text), len(kp.load_snapshots(text)) * 5 // 8


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--data", nargs="+", type=source, metavar="FILE[:N]", help="N defaults to 5/8 of the file"
    )
    parser.add_argument("--resolution", choices=["coarse", "paper"], default="paper", help="of the own flows")
    parser.add_argument("--seeds", type=int, default=1, help="for k = 5")
    parser.add_argument(
        "--clusters", nargs="*", type=int, default=[1], choices=[1, 3, 10], help="beside k = 5"
    )
    parser.add_argument("--jobs", type=int, default=2, help="runs at a time, on one thread each")
    parser.add_argument("--work", type=Path, default=Path(__file__).parent / "work" / "study")
    args = parser.parse_args()

    folders, jobs = [], []
    for path, size in args.data or own_flows(args.work, args.resolution):
        folders.append(args.work / f"{path.stem}-{size}")
        plans = [("pae", r, 5, seed) for seed in range(args.seeds) for r in RANKS]
        plans += [("pae", r, k, 0) for k in args.clusters for r in RANKS]
        plans += [("no-shortcut", r, 5, 0) for r in RANKS]
        plans += [("cpod", r, 5, 0) for r in RANKS]
        if len(folders) == 1:  # the first flow is the one that settles
            plans += [("recency", r, 5, 0) for r in RANKS]
        jobs += [(path, size, *plan, folders[-1] / "{}-r{}-k{}-s{}.json".format(*plan)) for plan in plans]
    jobs = [job for job in jobs if not job[-1].exists()]
    for name in ("OMP", "OPENBLAS"):
        os.environ[f"{name}_NUM_THREADS"] = "1"
    os.environ["TF_NUM_INTRAOP_THREADS"] = os.environ["TF_NUM_INTEROP_THREADS"] = "1"
    with ProcessPoolExecutor(args.jobs, get_context("spawn")) as pool:
        for future in [pool.submit(run, *job) for job in jobs]:
            print(future.result(), flush=True)
    print(publish(folders, args.work / "study.png"))


if __name__ == "__main__":
    main()
