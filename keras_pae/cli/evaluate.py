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
    from keras_pae.evaluation import Evaluation, evaluate
    from keras_pae.evaluation.extrapolation import with_range_note
    from keras_pae.runs.split import Split

    model = shared.read_model(args, surrogates=True)
    data = read_data(args, getattr(model, "model", model).domain)
    train, test = None, data
    if args.split is not None or args.train_size is not None:
        train, test = shared.model_split(args, data, model, keep_seen=True)
    result = evaluate(model, test)
    if isinstance(result, Evaluation) and result.range_note:
        fallback = evaluate(model, train) if train is not None and not result.within_range else None
        trained = Split.of_run(args.model) or Split()
        result = with_range_note(result, fallback, in_blocks=trained.by == "blocks")
    print(json.dumps(result.to_dict(), indent=2) if args.json else result)
