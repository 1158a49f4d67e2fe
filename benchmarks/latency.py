"""CPU time to encode and decode one snapshot, over that of POD's matrix products in NumPy, on one thread.

python benchmarks/latency.py DATA [--model MODEL]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from ai_edge_litert.interpreter import Interpreter
from threadpoolctl import threadpool_limits

import keras_pae as kp
from keras_pae.export.quiet import quiet

with quiet():
    import tensorflow as tf

Call = Callable[[], Any]
LATENT_DIM, N_CLUSTERS, TRAIN_SIZE = 8, 5, 500
ROUNDS, TURN_SECONDS = 15, 0.03
POD = "POD in NumPy"


def litert_calls(path: Path, row: np.ndarray) -> tuple[Call, Call]:
    """A call that copies its input and output, and one that leaves them in the interpreter's buffers."""
    interpreter = Interpreter(str(path), num_threads=1)
    interpreter.allocate_tensors()
    source, result = interpreter.get_input_details()[0]["index"], interpreter.get_output_details()[0]["index"]

    def copying() -> np.ndarray:
        interpreter.set_tensor(source, row)
        interpreter.invoke()
        return interpreter.get_tensor(result)

    copying()
    return copying, interpreter.invoke


def contenders(model: Any, train: kp.Snapshots, folder: Path) -> dict[str, tuple[Call, Call]]:
    """For each runtime, its calls to encode and to decode, from a NumPy array to a NumPy array."""
    state = np.array(train.values[:1], np.float32)
    latent = model.encode(state)
    pod = kp.POD.from_snapshots(train, model.latent_dim)
    modes = np.ascontiguousarray(pod.modes, np.float32)
    weighted = np.ascontiguousarray((pod.mass @ pod.modes.T).T, np.float32)  # by rows, the faster layout
    scores = state @ weighted.T

    kp.export.export_model(model, folder)
    saved = tf.saved_model.load(str(folder / "saved_model" / "1"))
    encoder = litert_calls(folder / "encoder.tflite", state)
    decoder = litert_calls(folder / "decoder.tflite", latent)
    return {
        POD: (lambda: state @ weighted.T, lambda: scores @ modes),
        "Keras": (lambda: model.encode(state), lambda: model.decode(latent)),
        "SavedModel": (
            lambda: saved.signatures["encode"](tf.constant(state))["latent"].numpy(),
            lambda: saved.signatures["decode"](tf.constant(latent))["reconstruction"].numpy(),
        ),
        "LiteRT": (encoder[0], decoder[0]),
        "LiteRT, in its own buffers": (encoder[1], decoder[1]),
    }


def median_seconds(calls: list[Call]) -> dict[Call, float]:
    """CPU seconds a call. They take short turns, so that a change in the machine's load reaches them all."""
    times: dict[Call, list[float]] = {call: [] for call in calls}
    for _ in range(ROUNDS):
        for call in calls:
            call()
            start, count = time.process_time(), 0
            while (spent := time.process_time() - start) < TURN_SECONDS:
                call()
                count += 1
            times[call].append(spent / count)
    return {call: float(np.median(seconds)) for call, seconds in times.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", metavar="DATA", help="a file of snapshots")
    parser.add_argument("--model", help=f"default: an untrained one with r = {LATENT_DIM}, k = {N_CLUSTERS}")
    args = parser.parse_args()

    tf.config.threading.set_intra_op_parallelism_threads(1)
    tf.config.threading.set_inter_op_parallelism_threads(1)
    train = kp.load_snapshots(args.data)[:TRAIN_SIZE]
    with quiet(), tempfile.TemporaryDirectory() as folder:
        if args.model:
            model = kp.load_model(args.model)
        else:
            model = kp.PolytopicAutoencoder.from_snapshots(train, LATENT_DIM, N_CLUSTERS)
        rows = contenders(model, train, Path(folder))
        with threadpool_limits(1):
            seconds = median_seconds([call for pair in rows.values() for call in pair])

    sizes = f"n = {model.state_size:,}, r = {model.latent_dim}, k = {model.n_clusters}"
    print(f"| {sizes}, {model.encoder_kind} encoder | Encode | Decode |")
    print("|---|---:|---:|")
    for name, pair in rows.items():
        cells = (
            f"{seconds[call] / seconds[baseline]:.1f}" for call, baseline in zip(pair, rows[POD], strict=True)
        )
        print(f"| {name} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
