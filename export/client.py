"""Encode and decode through the HTTP service. Needs NumPy alone.

python export/client.py http://127.0.0.1:8000 snapshots.npy result.npz
"""

import argparse
import io
import sys
from urllib.error import HTTPError
from urllib.request import urlopen

import numpy as np


def post(url: str, rows: np.ndarray) -> np.ndarray:
    body = io.BytesIO()
    np.save(body, rows.astype(np.float32))
    try:
        with urlopen(url, body.getvalue(), timeout=60) as reply:
            return np.load(io.BytesIO(reply.read()))
    except HTTPError as error:
        sys.exit(f"{url} answered {error.code}: {error.read().decode()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("url", help="where the service listens")
    parser.add_argument("snapshots", help="a .npy file, one snapshot a row")
    parser.add_argument("result", help="the .npz file to write")
    args = parser.parse_args()

    latent = post(f"{args.url}/encode", np.atleast_2d(np.load(args.snapshots)))
    reconstruction = post(f"{args.url}/decode", latent)

    np.savez(args.result, latent=latent, reconstruction=reconstruction)
    print(f"{len(latent)} snapshots, {latent.shape[1]} coordinates each: {args.result}")


if __name__ == "__main__":
    main()
