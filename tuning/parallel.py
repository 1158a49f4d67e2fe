"""Launch a chief and its workers from Python, and end with a run folder.

python tuning/parallel.py wake.npz --out run --workers 2

With --listen HOST:PORT, other machines that see the folder can join: python -m keras_pae.tuning run HOST:PORT
"""

import argparse

import keras_pae as kp

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("data")
parser.add_argument("--out", required=True, help="a search that is there already is continued")
parser.add_argument("--trials", type=int, default=12)
parser.add_argument("--workers", type=int, default=2)
parser.add_argument("--epochs", type=int, nargs=3, help="of the three stages")
parser.add_argument("--listen", help="there is no authentication, so use a network that you trust")
args = parser.parse_args()

data = kp.load_snapshots(args.data)
train, test = data.split(round(0.8 * len(data)))
result = kp.tuning.search(
    args.out,
    train,
    test,
    max_trials=args.trials,
    encoder="modal",
    epochs=args.epochs,
    workers=args.workers,
    listen=args.listen,
    resume=True,
)
print(result.trials)
print(result.evaluations["test"])
