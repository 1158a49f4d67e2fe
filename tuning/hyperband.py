"""Hyperband with the modal encoder: many short trials, of which the best are fine-tuned further.

python tuning/hyperband.py wake.npz --out hyperband
"""

import argparse
from pathlib import Path

import keras_tuner as kt

import keras_pae as kp
from keras_pae.tuning import PolytopicHyperModel, Trials

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("data")
parser.add_argument("--out", type=Path, required=True, help="a search that is there already is continued")
parser.add_argument("--max-epochs", type=int, default=42, help="of the longest trial, over its three stages")
args = parser.parse_args()

data = kp.load_snapshots(args.data)
train, test = data.split(round(0.8 * len(data)))
hypermodel = PolytopicHyperModel(train, encoder="modal")
tuner = kt.Hyperband(
    hypermodel,
    hypermodel.objective,
    max_epochs=args.max_epochs,
    factor=6,
    max_consecutive_failed_trials=20,
    seed=1,
    directory=args.out,
    project_name="search",
)
tuner.search()

print(Trials.of(tuner).front)
model = hypermodel.best_model(tuner)
model.save(args.out / "model.keras")
print(kp.evaluate(model, test))
