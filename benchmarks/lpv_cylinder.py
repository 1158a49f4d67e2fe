"""The polytopic LPV model of the single cylinder, beside POD's.

    python benchmarks/lpv_cylinder.py DATA [--models R3.keras R5.keras] [--work DIR]

DATA is the reference single cylinder, or the output of `keras-pae simulate single`. Without --models it
trains r = 3 and 5 with k = 5 on the first 5/8. Models and simulations are kept in the work folder, under
names that depend on their inputs, so a second run does only what is missing.
"""

import argparse
import hashlib
from pathlib import Path

import keras
import matplotlib.pyplot as plt
import numpy as np
from scipy.sparse.linalg import splu

import keras_pae as kp
from keras_pae import flows, lpv
from keras_pae._support.files import atomic

PERIOD, PERIODS, TIME_STEP = 0.391, 5, 0.02 / 12
COLOURS = {"autoencoder": "C0", "POD": "C3", "centred POD": "C1"}


def digest(*arrays):
    return hashlib.sha256(b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)).hexdigest()[
        :12
    ]


def trained(train, latent_dim, work):
    path = work / f"r{latent_dim}-{digest(train.values)}.keras"
    if not path.exists():
        model = kp.PolytopicAutoencoder.from_snapshots(train, latent_dim=latent_dim, n_clusters=5)
        kp.fit_stages(model, train, seed=0)
        with atomic(path) as scratch:
            model.save(scratch)
    return path


def norms(rows, mass):
    return np.sqrt(np.einsum("ti,ti->t", rows @ mass, rows))


def convection_errors(flow, states, winds):
    """‖N(v)v − N(ṽ)v‖ / ‖N(v)v‖ in the M⁻¹-norm, over the rows on which the momentum equation holds."""
    factors = splu(flow.mass[flow.free][:, flow.free].tocsc(), permc_spec="MMD_AT_PLUS_A")

    def norm(force):
        return np.sqrt(force[flow.free] @ factors.solve(force[flow.free]))

    pairs = zip(states, winds, strict=True)
    return np.array([norm(flow.convect(v - wind, v)) / norm(flow.convect(v, v)) for v, wind in pairs])


def simulation(flow, initial, times, convecting, work):
    path = (
        work
        / f"run-{digest(initial, times, TIME_STEP, 0 if convecting is None else convecting(initial))}.npy"
    )
    if not path.exists():
        run = flows.integrate(flow, initial, times, time_step=TIME_STEP, convecting=convecting, progress=True)
        with atomic(path) as scratch:
            np.save(scratch, run.values.astype(np.float32))
    return np.load(path)


def cluster_change(model, flow, states):
    """Follow the straight path between the first two successive snapshots of different clusters."""
    labels = model.cluster(model.encode(states)).argmax(axis=1)
    if not np.diff(labels).any():
        return None
    first = np.flatnonzero(np.diff(labels))[0]
    start, direction = states[first].astype(float), states[first + 1].astype(float) - states[first]
    along = np.linspace(-1, 2, 121)
    path = start + along[:, None] * direction
    latent = model.encode(path)
    memberships = model.cluster(latent)
    winners = np.eye(memberships.shape[1])[memberships.argmax(axis=1)]
    switched = (winners[:, :, None] * latent[:, None, :]).reshape(len(path), -1) @ model.vertices
    smooth, unit = (
        model.decode(latent).astype(float),
        norms(direction[None], flow.mass) * (along[1] - along[0]),
    )
    marks = np.arange(4, len(path) - 1, 8)
    exact = np.stack([lpv.reconstruction_jacobian(model, path[mark]) @ direction for mark in marks])
    differences = (smooth[marks + 1] - smooth[marks - 1]) / (along[2] - along[0])
    return {
        "along": along,
        "memberships": memberships[:, labels[first : first + 2]],
        "smooth": norms(np.diff(smooth, axis=0), flow.mass) / unit,
        "switched": norms(np.diff(switched, axis=0), flow.mass) / unit,
        "marks": marks,
        "jacobian": norms(exact, flow.mass) / norms(direction[None], flow.mass),
        "mismatch": (norms(exact - differences, flow.mass) / norms(exact, flow.mass)).max(),
    }


def draw_change(change, path):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 2.8), layout="constrained")
    along, middles = change["along"], (change["along"][1:] + change["along"][:-1]) / 2
    left.plot(along, change["memberships"], label=["cluster left", "cluster entered"])
    left.set(ylabel="membership α")
    right.semilogy(middles, change["switched"], "C3", linewidth=1, label="switching to the largest α")
    right.semilogy(middles, change["smooth"], "C0", label="the model, by differences")
    right.semilogy(along[change["marks"]], change["jacobian"], "k.", label="the model, by its Jacobian")
    right.set(ylabel="speed of ṽ / speed of v")
    for axis in (left, right):
        axis.set(xlabel="position, in snapshot intervals")
        axis.legend(frameon=False, fontsize=8)
    figure.savefig(path, dpi=90)


def draw_errors(times, errors, path):
    figure, axes = plt.subplots(
        1, len(errors), figsize=(9, 3), sharey=True, squeeze=False, layout="constrained"
    )
    for axis, (r, curves) in zip(axes[0], errors.items(), strict=True):
        for name, curve in curves.items():
            axis.plot(times / PERIOD, 100 * curve, COLOURS[name], label=name)
        axis.set(title=f"r = {r}", xlabel="shedding periods")
        axis.margins(0, 0.02)
    axes[0, 0].set(ylabel="distance from Navier-Stokes, %")
    axes[0, 0].legend(frameon=False, fontsize=8)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--models", type=Path, nargs="+", help="models trained on the first 5/8 of DATA")
    parser.add_argument("--work", type=Path, default=Path(__file__).parent / "work" / "lpv_cylinder")
    args = parser.parse_args()

    data = kp.load_snapshots(args.data)
    train, test = data.split(len(data) * 5 // 8)
    states = np.asarray(test.values)
    flow = flows.cylinder_flow("single", mesh=(data.nodes, data.cells))
    times = np.arange(0, PERIODS * PERIOD + 0.02, 0.02)
    full = simulation(flow, states[0], times, None, args.work)
    if len(states) >= len(times) and np.allclose(test.times[: len(times)] - test.times[0], times):
        drift = norms(full - states[: len(times)], flow.mass) / norms(full, flow.mass)
        print(f"The full solution stays within {100 * drift.max():.2f} % of DATA.")

    errors = {}
    print("| r | Scheduling | Vertices | Convection error, % | Simulation error, mean / last, % |")
    print("|---|---|---|---|---|")
    for path in args.models or [trained(train, r, args.work) for r in (3, 5)]:
        model = keras.saving.load_model(path)
        r, system = model.latent_dim, lpv.PolytopicLPV.from_model(model, flow.convection)
        methods = {"autoencoder": (len(system.vertices), system.reconstruct)}
        for name, centered in (("POD", False), ("centred POD", True)):
            pod = kp.POD.from_snapshots(train, latent_dim=r, centered=centered)  # not clipped to its box
            methods[name] = 2**r, pod.predict
        for name, (count, reconstruct) in methods.items():
            convection = convection_errors(flow, states, reconstruct(states)).mean()
            run = simulation(flow, states[0], times, reconstruct, args.work)
            error = errors.setdefault(r, {})[name] = norms(run - full, flow.mass) / norms(full, flow.mass)
            distance = f"{100 * error.mean():.2f} / {100 * error[-1]:.2f}"
            print(f"| {r} | {name} | {count} | {100 * convection:.2f} | {distance} |", flush=True)
        if len(errors) == 1:
            change = cluster_change(model, flow, states)
    draw_errors(times, errors, args.work / "lpv_simulation.png")
    if change:
        draw_change(change, args.work / "lpv_cluster_change.png")
        print(
            f"At a change of cluster the relative speed of ṽ peaks at {change['smooth'].max():.2f} "
            f"({change['switched'].max():.1f} with switching); the Jacobian and central differences agree "
            f"within {100 * change['mismatch']:.2f} %."
        )


if __name__ == "__main__":
    main()
