"""From snapshots to a controller: stabilise v = 0 in the Fisher-KPP equation, and compare with LQR.

    python benchmarks/lpv_fisher.py [--seed S] [--work DIR]

v' = 0.1 v'' + 5 v (1 − v) + B u on (0, 1), with v = 0 at both ends and four actuators. Zero has two unstable
modes. Negative states grow faster the larger they are, and blow up in finite time.
"""

import argparse
from pathlib import Path

import keras
import matplotlib.pyplot as plt
import numpy as np
import scipy.linalg
import scipy.sparse as sp

import keras_pae as kp
from keras_pae import lpv
from keras_pae._support.files import atomic

N, DIFFUSION, GROWTH = 99, 0.1, 5.0
X, H = np.linspace(0, 1, N + 2, retstep=True)
X = X[1:-1]
LINEAR = DIFFUSION / H**2 * sp.diags_array(
    [1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(N, N)
) + GROWTH * sp.eye_array(N)
INPUTS = np.exp(-(((X[:, None] - [0.2, 0.4, 0.6, 0.8]) / 0.1) ** 2))
TRAINING_RANGE, ESCAPED, STEP = 2.0, 50.0, 0.002
SHAPES = {
    "−sin πx": -np.sin(np.pi * X),
    "sin 2πx": np.sin(2 * np.pi * X),
    "sin 3πx": np.sin(3 * np.pi * X),
    "dip at x = 0.35": -np.exp(-(((X - 0.35) / 0.15) ** 2)),
    "+sin πx": np.sin(np.pi * X),
}
AMPLITUDES = np.arange(1, 81) / 10


def coefficient(v):
    return LINEAR - GROWTH * sp.diags_array(v)


def solve(states, duration, control=None):
    """Yield a batch of states (T, N) of the full nonlinear model and their inputs. Escaped states freeze."""
    propagator = scipy.linalg.expm(STEP * LINEAR.toarray())
    integral = np.linalg.solve(LINEAR.toarray(), propagator - np.eye(N))
    for _ in range(round(duration / STEP)):
        inputs = np.zeros((len(states), 4)) if control is None else control(states)
        yield states, inputs
        advanced = states @ propagator + (inputs @ INPUTS.T - GROWTH * states**2) @ integral
        states = np.where(np.abs(states).max(axis=1, keepdims=True) < ESCAPED, advanced, states)


def snapshots():
    """Short runs without control from random smooth states, kept while they stay in the training range."""
    waves = np.arange(1, 4)
    initial = np.random.default_rng(0).normal(size=(200, 3)) / waves @ np.sin(np.pi * np.outer(waves, X))
    states = np.vstack([states for states, _ in solve(initial, 0.2)][::20])
    return kp.Snapshots(states[np.abs(states).max(axis=1) < TRAINING_RANGE], nodes=X, mass=np.full(N, H))


def train(data, seed):
    model = kp.PolytopicAutoencoder.from_snapshots(data, latent_dim=4, n_clusters=3, encoder="modal")
    kp.fit_stages(model, data, seed=seed)
    return model


def controllers(model, data):
    """The scheduled feedback, the same design on POD's box, and three fixed gains."""
    basis = kp.POD.from_snapshots(data, latent_dim=10).modes

    def design(name, system):
        small = system.reduce(basis, inputs=H * INPUTS, mass=data.mass)
        feedback = lpv.scheduled_feedback(small)
        sizes = np.linalg.norm(feedback.gains, 2, axis=(1, 2))
        print(f"{name}: {len(sizes)} vertices down to v = {system.vertices.min():.1f}", end=", ")
        print(f"certified rate {feedback.decay_rate:.2f}, gains {sizes.min():.1f} to {sizes.max():.1f}")
        return small, feedback.gains, lambda states: feedback(states, system.schedule(states))

    def weak_form(v):
        return H * coefficient(v)

    pod = kp.POD.from_snapshots(data, latent_dim=model.latent_dim)
    small, gains, scheduled = design("autoencoder", lpv.PolytopicLPV.from_model(model, weak_form))
    _, _, on_box = design("POD's box", lpv.PolytopicLPV.from_pod(pod, data, weak_form))
    largest = np.linalg.norm(gains, 2, axis=(1, 2)).max()

    def lqr(input_weight):
        at_zero = small.projection @ LINEAR @ small.basis.T
        riccati = scipy.linalg.solve_continuous_are(at_zero, small.B, np.eye(10), input_weight * np.eye(4))
        return small.B.T @ riccati / input_weight

    def fixed(gain):
        return lambda states: -states @ (gain @ small.projection).T

    strong = min(map(lqr, np.logspace(-6, 0, 241)), key=lambda gain: abs(np.linalg.norm(gain, 2) - largest))
    return {
        "scheduled": scheduled,
        "scheduled on POD's box": on_box,
        "LQR, same weights": fixed(lqr(1.0)),
        "LQR, as strong as the largest Kᵢ": fixed(strong),
        "mean of the Kᵢ": fixed(gains.mean(axis=0)),
    }


def ranges(control):
    """For each shape, the amplitude up to which every start has fallen below 0.001 by t = 20."""
    initial = np.vstack([np.outer(AMPLITUDES, shape) for shape in SHAPES.values()])
    for states, _ in solve(initial, 20, control):
        sizes = np.abs(states).max(axis=1)
        settled = sizes < 1e-3
        if (settled | (sizes >= ESCAPED)).all():
            break
    return np.append(0, AMPLITUDES)[settled.reshape(len(SHAPES), -1).cumprod(axis=1).sum(axis=1)]


def cost(control, initial):
    return STEP * sum(H * np.sum(v**2) + np.sum(u**2) for v, u in solve(initial[None], 4, control))


def draw(laws, path, amplitude=2.0):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
    for name, control in ({"no control": None} | laws).items():
        run = np.vstack([states for states, _ in solve(amplitude * SHAPES["−sin πx"][None], 1, control)])
        run = run[np.abs(run).max(axis=1) < ESCAPED]
        style = {"no control": {"color": "0.6"}, "scheduled": {"linewidth": 2.5}}.get(name, {"linewidth": 1})
        left.semilogy(STEP * np.arange(len(run)), np.abs(run).max(axis=1), label=name, **style)
        if name == "scheduled":
            limit = np.abs(run).max()
            image = right.imshow(
                run.T,
                origin="lower",
                extent=(0, 1, 0, 1),
                aspect="auto",
                cmap="RdBu_r",
                vmin=-limit,
                vmax=limit,
            )
    left.set(xlabel="t", ylabel="max |v|", title=f"from v = −{amplitude:g} sin πx", ylim=(1e-3, ESCAPED))
    left.legend(frameon=False, fontsize=7, loc="upper right")
    right.set(xlabel="t", ylabel="x", title="v under the scheduled feedback")
    figure.colorbar(image)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--seed", type=int, default=0, help="of the training")
    parser.add_argument("--work", type=Path, default=Path(__file__).parent / "work" / "lpv_fisher")
    args = parser.parse_args()

    data, path = snapshots(), args.work / f"seed{args.seed}.keras"
    if not path.exists():
        with atomic(path) as scratch:
            train(data, args.seed).save(scratch)
    laws = controllers(keras.saving.load_model(path), data)
    print(f"| Feedback | {' | '.join(SHAPES)} | Cost from −0.1 sin πx |\n|{'---|' * (len(SHAPES) + 2)}")
    for name, control in laws.items():
        cells = [f"{'≥ ' * int(limit == AMPLITUDES[-1])}{limit:g}" for limit in ranges(control)]
        print(f"| {name} | {' | '.join(cells)} | {cost(control, 0.1 * SHAPES['−sin πx']):.3f} |", flush=True)
    draw(laws, args.work / "lpv_fisher.png")


if __name__ == "__main__":
    main()
