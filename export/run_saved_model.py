"""Encode and decode with an exported SavedModel. Needs TensorFlow, and not keras_pae.

python export/run_saved_model.py exported snapshots.npy result.npz
"""

import argparse
from pathlib import Path

import numpy as np
import tensorflow as tf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="what `keras-pae export` wrote")
    parser.add_argument("snapshots", help="a .npy file, one snapshot a row")
    parser.add_argument("result", help="the .npz file to write")
    args = parser.parse_args()

    newest = max((args.folder / "saved_model").glob("[0-9]*"), key=lambda path: int(path.name))
    signatures = tf.saved_model.load(str(newest)).signatures
    snapshots = tf.constant(np.atleast_2d(np.load(args.snapshots)), tf.float32)

    latent = signatures["encode"](snapshots=snapshots)["latent"]
    coefficients = signatures["coefficients"](snapshots=snapshots)["coefficients"]
    reconstruction = signatures["decode"](latent=latent)["reconstruction"]

    np.savez(args.result, latent=latent, coefficients=coefficients, reconstruction=reconstruction)
    print(f"{len(latent)} snapshots, {latent.shape[1]} coordinates each: {args.result}")


if __name__ == "__main__":
    main()
