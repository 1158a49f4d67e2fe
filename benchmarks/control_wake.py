"""How late can each feedback be switched on, and still stabilise the cylinder wake?

    python benchmarks/control_wake.py [--alphas A ...] [--laws NAME ...] [--spacing T] [--settle]

A weak pulse upsets the steady flow at t = 0, and by t = 8 the shedding is fully developed. Each law is
designed for the cost ∫ ‖y‖² + α ‖u‖², and closes the loop on the full solver. The folder of --work keeps the
data, the basis, the models and the result of every closed loop, so a second run does only what is missing.
Empty it when the package has changed.
"""

import argparse
import json
from functools import cached_property
from pathlib import Path

import numpy as np

import keras_pae as kp
from keras_pae import flows, lpv
from keras_pae._support.files import atomic
from keras_pae.analysis.span import span_of
from keras_pae.demos import control
from keras_pae.demos.actuated_wake import INTERVAL, ActuatedWake, Plan
from keras_pae.errors import DivergenceError
from keras_pae.report.closed_loop import GOAL

LAWS = ["lqr"] + [f"{kind}-{by}" for kind in ("series", "interpolated") for by in ("pod", "model", "sensors")]
LATENT_DIM = {"series": 5, "interpolated": control.LATENT_DIM}  # the whole flow needs more than its mean
SENSORS = 6
EARLY, COST_HORIZON = 1.6, 4.0  # every law's cost is taken from this switch-on time, over this long
NEAR_WAKE = 1.4  # upstream of this x, success shows long before the far wake has washed out
CALM = 0.03  # a near wake this close to steady, and closing in, has been caught
STALLED = 0.99  # one whose distance keeps this share over a unit of time has not
PATIENCE, LONGEST = 2.0, 30.0  # the least and the most time that a run is given
FIRST_GUESS = 2.2  # of the latest switch-on time; a poor one only costs runs


class Study:
    def __init__(self, plan, work):
        self.wake, self.work = ActuatedWake(flows.cylinder_flow("single", actuated=True), plan), work
        growth = self.stored("growth.npz", self.wake.growth, kp.load_snapshots)
        self.growth = np.asarray(growth.values)
        self.basis = self.stored("basis.npy", lambda: self.wake.basis(self.growth), np.load)
        self.data = self.stored(
            "data.npz", lambda: self.wake.training_runs(growth, self.basis), kp.load_snapshots
        )
        self.near = np.tile(self.wake.flow.nodes[:, 0] < NEAR_WAKE, 2)
        self.schedules = {}
        self.results_path = work / f"loops-limit{plan.limit:g}-step{plan.time_step:.3g}.json"
        self.results = json.loads(self.results_path.read_text()) if self.results_path.exists() else {}

    def stored(self, name, make, load):
        path = self.work / name
        if not path.exists():
            made = make()
            with atomic(path) as scratch:
                np.save(scratch, made) if isinstance(made, np.ndarray) else made.save(scratch)
        return load(path)

    def model(self, kind, data):
        def train():
            model = kp.PolytopicAutoencoder.from_snapshots(
                data, LATENT_DIM[kind], control.N_CLUSTERS, encoder="modal", target=self.wake.steady
            )
            kp.fit_stages(model, data, seed=0, verbose=False)
            return model

        return self.stored(f"{kind}.keras", train, kp.load_model)

    def scheduled(self, kind, by):
        """The reduced systems, the training set's weights, and the map from a velocity to its weights."""
        wake = self.wake
        if kind == "series":
            data, seen = self.data, np.asarray

            def coefficient(velocity):
                return wake.flow.coefficient(velocity, about=wake.steady)
        else:
            data, seen, coefficient = wake.symmetric_snapshots(self.data), wake.symmetric, wake.flow.jacobian

        if by == "pod":
            pod = kp.POD.from_span(span_of(data), LATENT_DIM[kind], wake.steady)
            system = lpv.PolytopicLPV.from_pod(pod, data, coefficient, target=wake.steady)
        elif by == "model":
            system = lpv.PolytopicLPV.from_model(self.model(kind, data), coefficient)
        else:
            model = self.model(kind, data)
            estimator = kp.Estimator.from_model(model, data, sensors=SENSORS, delays=0)

            def sensed(states):
                return estimator.coefficients(states[:, estimator.sensors])

            system = lpv.PolytopicLPV(model.vertices, sensed, coefficient, target=wake.steady)
        return (
            wake.reduce(system, self.basis),
            system.schedule(data.values),
            lambda v: system.schedule(seen(v)),
        )

    def design(self, name, alpha):
        """The law from a velocity to the inputs."""
        steady = self.wake.steady
        if name == "lqr":
            return self.wake.lqr(steady, self.basis, alpha)
        if name not in self.schedules:
            self.schedules[name] = self.scheduled(*name.split("-"))
        systems, weights, schedule = self.schedules[name]
        if name.startswith("series"):
            feedback = lpv.sdre_feedback(systems, input_weight=alpha)
        else:
            anchors = self.wake.plan.n_anchors
            feedback = lpv.interpolated_feedback(systems, weights, n_anchors=anchors, input_weight=alpha)
        return lambda velocity: feedback(velocity - steady, schedule(velocity))

    def remembered(self, key, compute):
        if key not in self.results:
            try:
                self.results[key] = compute()
            except DivergenceError:
                self.results[key] = None
            with atomic(self.results_path) as scratch:
                scratch.write_text(json.dumps(self.results, indent=1))
        return self.results[key]

    def catches(self, law, row):
        """Whether the near wake calms down after a start from this snapshot. Stops once that is plain."""
        wake, history, lag = self.wake, [], round(1 / INTERVAL)

        def is_plain(time, velocity):
            history.append(wake.distance(np.where(self.near, velocity, wake.steady)))
            return time >= PATIENCE and (history[-1] < CALM or history[-1] > STALLED * history[-1 - lag])

        wake.close_loop(law, self.growth[row], LONGEST, until=is_plain)
        return bool(history[-1] < min(CALM, history[-1 - lag]))

    def settle(self, law, row, alpha):
        """The time that the distance takes to fall a hundredfold, and the cost; None if it does not."""
        wake, goal = self.wake, self.wake.distance(self.growth[row]) / GOAL
        run = wake.close_loop(law, self.growth[row], LONGEST, until=lambda t, v: wake.distance(v) < goal)
        return [run.times[-1], self.cost(run, alpha)] if wake.distance(run.values[-1]) < goal else None

    def cost(self, run, alpha):
        rates = np.sum(self.wake.outputs(run.values) ** 2, axis=1) + alpha * np.sum(run.inputs**2, axis=1)
        return np.trapezoid(rates, run.times)


class Trial:
    """One law at one α. It is designed only if a result is missing."""

    def __init__(self, study, name, alpha):
        self.study, self.name, self.alpha = study, name, alpha

    @cached_property
    def law(self):
        return self.study.design(self.name, self.alpha)

    def remembered(self, what, compute):
        return self.study.remembered(f"{self.name} {self.alpha:g} {what}", compute)

    def catches(self, row):
        return self.remembered(f"catches {row}", lambda: self.study.catches(self.law, row))

    def settles(self, row):
        return self.remembered(f"settles {row}", lambda: self.study.settle(self.law, row, self.alpha))

    def latest(self, guess, spacing):
        """The last snapshot that is caught, of those `spacing` rows apart. The search starts at `guess`."""
        last = len(self.study.growth) - 1
        if self.name.startswith("interpolated") and self.catches(last):
            return last
        count = last // spacing + 1
        return spacing * last_true(lambda index: self.catches(spacing * index), guess // spacing, count)

    def early_cost(self):
        def compute():
            start = self.study.growth[round(EARLY / INTERVAL)]
            return self.study.cost(self.study.wake.close_loop(self.law, start, COST_HORIZON), self.alpha)

        return self.remembered("early", compute)


def last_true(test, guess, end):
    """The last row before `end` that passes, if all earlier ones do: stride from `guess`, then bisect."""
    low, high, stride = 0, end, 1
    while high - low > 1:
        row = guess if low < guess < high else (low + high) // 2
        if test(row):
            low, guess = row, row + stride
        else:
            high, guess = row, row - stride
        stride *= 2
    return low


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--alphas", type=float, nargs="+", default=[0.01, 1, 100], metavar="A")
    parser.add_argument("--laws", nargs="+", choices=LAWS, default=LAWS, metavar="NAME", help=", ".join(LAWS))
    parser.add_argument("--spacing", type=float, default=0.2, help="between the switch-on times tried")
    parser.add_argument("--settle", action="store_true", help="follow each law's best loop to its end")
    parser.add_argument("--limit", type=float, default=Plan.limit, help="of each input")
    parser.add_argument(
        "--time-step", type=float, default=Plan.time_step, help="a higher limit needs a shorter one"
    )
    parser.add_argument("--work", type=Path, default=Path(__file__).parent / "work" / "control_wake")
    args = parser.parse_args()

    study = Study(Plan(time_step=args.time_step, limit=args.limit), args.work)
    print(f"Latest switch-on time (and the cost from t = {EARLY})\n")
    print(
        f"| Law | {' | '.join(f'α = {alpha:g}' for alpha in args.alphas)} |\n|---|{'--:|' * len(args.alphas)}"
    )
    spacing = max(1, round(args.spacing / INTERVAL))
    guesses, best = dict.fromkeys(args.alphas, round(FIRST_GUESS / INTERVAL)), []
    for name in args.laws:
        trials = [Trial(study, name, alpha) for alpha in args.alphas]
        rows = [trial.latest(guesses[trial.alpha], spacing) for trial in trials]
        if name == "lqr":
            guesses = dict(zip(args.alphas, rows, strict=True))
        cells = [
            f"{row * INTERVAL:.2f} ({number(t.early_cost())})" for row, t in zip(rows, trials, strict=True)
        ]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
        best.append((trials[np.argmax(rows)], max(rows)))
    if args.settle:
        print_settling(study, best)


def print_settling(study, best):
    print(f"\n| Law | Best α | Switch-on | Distance then | Time to 1/{GOAL} | Cost |\n|---|{'--:|' * 5}")
    for trial, row in best:
        distance, settled = study.wake.distance(study.growth[row]), trial.settles(row) or (None, None)
        cells = map(number, (trial.alpha, row * INTERVAL, distance, *settled))
        print(f"| {trial.name} | {' | '.join(cells)} |", flush=True)


def number(value):
    return "none" if value is None else f"{value:.3g}"


if __name__ == "__main__":
    main()
