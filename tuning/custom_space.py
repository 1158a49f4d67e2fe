"""A stock keras-tuner search over a space of your own: r is fixed, and the blend angle is searched too.

python tuning/custom_space.py wake.npz --out custom
"""

import argparse
from pathlib import Path

import keras_tuner as kt

import keras_pae as kp
from keras_pae.tuning import PolytopicHyperModel, Trials

SPACE = {
    "latent_dim": 3,  # one value fixes a setting
    "n_clusters": (2, 8),  # a tuple is a range
    "blend_angle": [0, 6, 24],  # a list gives the choices
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("data")
parser.add_argument("--out", type=Path, required=True, help="a search that is there already is continued")
parser.add_argument("--trials", type=int, default=12)
parser.add_argument("--epochs", type=int, help="of a trial, over its three stages")
args = parser.parse_args()

data = kp.load_snapshots(args.data)
train, test = data.split(round(0.8 * len(data)))
hypermodel = PolytopicHyperModel(train, max_vertices=24, space=SPACE)
tuner = kt.BayesianOptimization(
    hypermodel,
    hypermodel.objective,
    max_trials=args.trials,
    num_initial_points=6,
    max_consecutive_failed_trials=args.trials + 1,
    seed=1,
    directory=args.out,
    project_name="search",
)
tuner.search(epochs=args.epochs)

trials = Trials.of(tuner)
print(trials)
trials.plot().savefig(args.out / "trade_off.png")
model = hypermodel.best_model(tuner)
model.save(args.out / "model.keras")
print(kp.evaluate(model, test))
