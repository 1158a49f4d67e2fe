"""`keras-pae encode`."""

import argparse

from keras_pae.cli import shared
from keras_pae.cli.data_arguments import add_data_arguments, read_data


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model_argument(parser)
    add_data_arguments(parser)
    shared.add_output_arguments(parser, "FILE", "a .npy or .csv file with one snapshot a row")
    how = parser.add_mutually_exclusive_group()
    how.add_argument("--refine", action="store_true", help="improve each code by descent on its own error")
    how.add_argument("--project", action="store_true", help="write the best coefficients of all k*r vertices")


def run(args: argparse.Namespace) -> None:
    from keras_pae._support.files import check_output
    from keras_pae.data import write_table

    check_output(args.out, overwrite=args.overwrite)
    model = shared.read_model(args)
    data = read_data(args, model.domain)
    codes = model.project(data) if args.project else model.encode(data, refine=args.refine)
    symbol = "zeta" if args.project else "rho"
    write_table(args.out, codes, [f"{symbol}_{index}" for index in range(codes.shape[1])])
    print(f"{args.out}: {len(codes)} snapshots, {codes.shape[1]} coordinates each")
