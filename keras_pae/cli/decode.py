"""`keras-pae decode`."""

import argparse

from keras_pae.cli import shared
from keras_pae.errors import InputError

SLACK = 0.02  # codes that were rounded to two decimals still count as convex


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model_argument(parser)
    parser.add_argument("latent", metavar="LATENT", help="a .npy or .csv file as `encode` writes it")
    shared.add_output_arguments(parser, "FILE", "a .npy file, or a .pvd or .xdmf series for ParaView")


def run(args: argparse.Namespace) -> None:
    import numpy as np

    from keras_pae.data import read_table, write_states
    from keras_pae.data.lazy import LazyRows

    shared.check_states_output(args)
    codes = read_table(args.latent)
    model = shared.read_model(args)
    vertices, width = model.vertices, codes.shape[1]
    if width not in (model.latent_dim, len(vertices)):
        raise InputError(
            f"{args.latent} has {width} columns, but the model takes {model.latent_dim} latent coordinates "
            f"(or {len(vertices)} coefficients)"
        )
    convex = (codes.min(axis=1) >= -SLACK) & (np.abs(codes.sum(axis=1) - 1) <= SLACK)
    if not convex.all():
        row = int(np.argmin(convex))
        raise InputError(
            f"row {row + 1} of {args.latent} is {codes[row]}, but codes are non-negative and sum to 1"
        )

    def decode(start: int, stop: int) -> np.ndarray:
        part = codes[start:stop]
        return model.decode(part) if width == model.latent_dim else (part @ vertices).astype(np.float32)

    domain = model.domain or model.as_snapshots(vertices).domain
    write_states(args.out, LazyRows(decode, (len(codes), model.state_size), np.float32), domain)
    print(f"{args.out}: {len(codes)} snapshots")
