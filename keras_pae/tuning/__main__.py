"""A worker: `python -m keras_pae.tuning RUN HOST:PORT` runs trials for the chief at that address."""

import argparse
import os
import socket
import sys
import threading
from pathlib import Path

import grpc

from keras_pae.errors import InputError
from keras_pae.tuning.chief import split_address
from keras_pae.tuning.job import Job, stored_rows
from keras_pae.tuning.sharing import read_shared, shared_body


def work(run: Path, address: str, name: str) -> None:
    host, port = split_address(address)
    train, target = read_shared(run)
    job = Job.read(run)
    hypermodel = job.hypermodel(train, stored_rows(run, len(train)), target, shared_body(run))
    os.environ.update(
        KERASTUNER_ORACLE_IP=host,
        KERASTUNER_ORACLE_PORT=str(port),
        KERASTUNER_TUNER_ID=name.replace("chief", "Chief"),  # with that word keras-tuner starts a chief
        no_grpc_proxy=host.strip("[]"),
    )
    # The number of trials is the chief's affair.
    job.tuner(hypermodel, run, max_trials=1).search()


def _end_with_stdin() -> None:
    """The chief holds the other end of the pipe, so this process ends however the chief does."""
    while os.read(0, 1024):
        pass
    os._exit(1)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m keras_pae.tuning", description="Run a search's trials.")
    parser.add_argument("run", metavar="RUN", type=Path, help="the chief's run folder, on a shared disk")
    parser.add_argument("address", metavar="HOST:PORT", help="where the chief listens")
    parser.add_argument(
        "--name",
        default=f"{socket.gethostname()}-{os.getpid()}",
        help="unique among the workers; one that is restarted under its name takes up its trial again",
    )
    parser.add_argument("--until-stdin-closes", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.until_stdin_closes:
        threading.Thread(target=_end_with_stdin, daemon=True).start()
    try:
        work(args.run, args.address, args.name)
    except (InputError, OSError, grpc.RpcError) as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return 2
    return 0


if __name__ == "__main__":
    sys.exit(main())
