"""`keras-pae evaluate`."""

import argparse
import json

from keras_pae.cli import shared
from keras_pae.cli.data_arguments import add_data_arguments, read_data


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model_argument(parser)
    add_data_arguments(parser)
    parser.add_argument("--train-size", type=int, metavar="N", help="leave out the first N snapshots")
    parser.add_argument("--json", action="store_true", help="print JSON, with errors as fractions")


def run(args: argparse.Namespace) -> None:
    from keras_pae import evaluate

    model = shared.read_model(args)
    data = read_data(args, model.domain)
    result = evaluate(model, data.split(args.train_size)[1] if args.train_size else data)
    print(json.dumps(result.to_dict(), indent=2) if args.json else result)
