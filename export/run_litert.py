"""Encode and decode with exported TFLite files. Needs ai-edge-litert alone.

python export/run_litert.py exported snapshots.npy result.npz
"""

import argparse
from pathlib import Path

import numpy as np
from ai_edge_litert.interpreter import Interpreter


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="what `keras-pae export` wrote")
    parser.add_argument("snapshots", help="a .npy file, one snapshot a row")
    parser.add_argument("result", help="the .npz file to write")
    args = parser.parse_args()

    encode = Interpreter(str(args.folder / "encoder.tflite")).get_signature_runner()
    decode = Interpreter(str(args.folder / "decoder.tflite")).get_signature_runner()
    snapshots = np.atleast_2d(np.load(args.snapshots)).astype(np.float32)
    # The runner resizes its input to any shape without complaint, so the width is checked here.
    width = encode.get_input_details()["snapshots"]["shape"][1]
    if snapshots.shape[1:] != (width,):
        parser.error(f"the model takes {width} values a row, but the snapshots have shape {snapshots.shape}")

    latent = encode(snapshots=snapshots)["latent"]
    reconstruction = decode(latent=latent)["reconstruction"]

    np.savez(args.result, latent=latent, reconstruction=reconstruction)
    print(f"{len(latent)} snapshots, {latent.shape[1]} coordinates each: {args.result}")


if __name__ == "__main__":
    main()
