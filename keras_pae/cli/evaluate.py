"""`keras-pae evaluate`."""

import argparse
import json

from keras_pae.cli import shared
from keras_pae.cli.data_arguments import add_data_arguments, read_data


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_model_argument(parser)
    add_data_arguments(parser)
    shared.add_split_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, with errors as fractions")


def run(args: argparse.Namespace) -> None:
    from keras_pae.evaluation import evaluate
    from keras_pae.evaluation.extrapolation import with_range_note

    model = shared.read_model(args)
    data = read_data(args, model.domain)
    train, test = shared.model_split(args, data) if args.split or args.train_size else (None, data)
    result = evaluate(model, test)
    if result.range_note and train is not None:
        fallback = None if result.within_range else evaluate(model, train)
        result = with_range_note(result, fallback, in_blocks=args.split == "blocks")
    print(json.dumps(result.to_dict(), indent=2) if args.json else result)
