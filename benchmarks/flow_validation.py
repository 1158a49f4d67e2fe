"""Check the flow solver against numbers from outside the project.

    python benchmarks/flow_validation.py [CHECK ...] [--reference single_cylinder.npz] [--work DIR]

Each result is kept in the work folder, so a second run does only what is missing.
"""

import argparse
import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from keras_pae import Snapshots, flows, load_snapshots
from keras_pae._support.files import atomic

PROBE = (1.0, 0.5)  # in the single cylinder's wake


def schaefer_turek(wall=0.004):
    """Case 2D-1: steady flow at Re 20. The force is the momentum residual on the cylinder's nodes."""
    centre, radius, mean_inflow = (0.2, 0.2), 0.05, 0.2

    def gap(points):
        return np.abs(np.linalg.norm(points - centre, axis=1) - radius)

    def inflow(points, time):
        s = points[:, 1] / 0.41
        return np.outer((points[:, 0] < 1e-9) * 6 * mean_inflow * s * (1 - s), [1, 0])

    mesh = flows.channel_mesh(
        (0, 2.2, 0, 0.41), [(*centre, radius)], lambda x: np.minimum(wall + gap(x) / 5, 0.05)
    )
    flow = flows.NavierStokes(*mesh, viscosity=1e-3, boundary=inflow, outflow=lambda x: x[:, 0] > 2.2 - 1e-9)
    v, p = flow.steady()
    residual = flow.diffusion @ v + flow.convect(v, v) - flow.divergence.T @ p
    drag, _ = -residual.reshape(2, -1)[:, gap(flow.nodes) < radius / 2].sum(axis=1) / (
        mean_inflow**2 * radius
    )
    front, back = (p[nearest(flow.nodes[flow.pressure_nodes], (x, 0.2))] for x in (0.15, 0.25))
    return {"n": len(v), "drag": drag, "pressure_difference": front - back}


def kovasznay(sizes=(0.2, 0.1, 0.05, 0.025)):
    """Order in space: the velocity error on Kovasznay's steady flow at Re 40."""
    rate = 20 - np.sqrt(20**2 + 4 * np.pi**2)

    def exact(points, time=0.0):
        wave, angle = np.exp(rate * points[:, 0]), 2 * np.pi * points[:, 1]
        return np.column_stack([1 - wave * np.cos(angle), rate / (2 * np.pi) * wave * np.sin(angle)])

    errors = []
    for size in sizes:
        mesh = flows.channel_mesh((-0.5, 1, -0.5, 0.5), [], lambda x, size=size: size)
        flow = flows.NavierStokes(*mesh, viscosity=1 / 40, boundary=exact)
        errors.append(relative_error(flow, flow.steady()[0], exact(flow.nodes).T.ravel()))
    return convergence(sizes, errors)


def taylor_green(steps=(0.04, 0.02, 0.01, 0.005), size=0.04):
    """Order in time: decaying vortices carried along by a uniform stream, at t = 0.4."""
    viscosity, stream, end = 0.1, np.array([1.0, 0.5]), 0.4

    def exact(points, time):
        x, y = np.pi * (points - stream * time).T
        swirl = np.column_stack([np.sin(x) * np.cos(y), -np.cos(x) * np.sin(y)])
        return stream + swirl * np.exp(-2 * np.pi**2 * viscosity * time)

    flow = flows.NavierStokes(
        *flows.channel_mesh((0, 1, 0, 1), [], lambda x: size), viscosity=viscosity, boundary=exact
    )
    first, last = (exact(flow.nodes, time).T.ravel() for time in (0, end))
    finals = [flows.integrate(flow, first, [end], time_step=step).values[0] for step in steps]
    return convergence(steps, [relative_error(flow, final, last) for final in finals])


def convergence(sizes, errors):
    return {"sizes": sizes, "errors": errors, "order": np.polyfit(np.log(sizes), np.log(errors), 1)[0]}


def relative_error(flow, computed, exact):
    error = computed - exact
    return np.sqrt(error @ flow.mass @ error / (exact @ flow.mass @ exact))


def nearest(nodes, point):
    return np.linalg.norm(nodes - point, axis=1).argmin()


def probe(data: Snapshots):
    return np.asarray(data.values[:, len(data.nodes) + nearest(data.nodes, PROBE)])


def shedding(data: Snapshots, since=8.0):
    """The mean time between upward zero crossings of the cross-stream velocity at the probe."""
    times, signal = data.times[data.times >= since], probe(data)[data.times >= since]
    up = np.flatnonzero((signal[:-1] < 0) & (signal[1:] >= 0))
    crossings = times[up] - signal[up] * np.diff(times)[up] / np.diff(signal)[up]
    return {"period": np.diff(crossings).mean(), "amplitude": np.ptp(signal) / 2}


def wake(case, resolution, **times):
    data = flows.simulate(case, resolution=resolution, progress=True, **times)
    flow = flows.cylinder_flow(case, mesh=(data.nodes, data.cells))
    result = {
        "n": data.values.shape[1],
        "until": data.times[-1],
        "divergence": max(
            np.abs(flow.divergence @ v).max() / (abs(flow.divergence) @ abs(v)).max() for v in data.values
        ),
        "largest_velocity": np.abs(data.values).max(),
        "cross_stream": data.values[-1, len(data.nodes) :].tolist(),
        "nodes": data.nodes.tolist(),
        "triangles": data.cells[:, :3].tolist(),
    }
    return result | (
        shedding(data) | {"trace": [data.times.tolist(), probe(data).tolist()]} if case == "single" else {}
    )


CHECKS = {
    "schaefer-turek": schaefer_turek,
    "space-order": kovasznay,
    "time-order": taylor_green,
    "single-coarse": lambda: wake("single", "coarse"),
    "single-paper": lambda: wake("single", "paper", end=10, n_snapshots=500),
    "double-coarse": lambda: wake("double", "coarse"),
    "double-paper": lambda: wake("double", "paper", start=0, end=60, n_snapshots=60),
}


def draw(results, path):
    figure, axes = plt.subplot_mosaic("AC;BC", figsize=(10, 3.4), width_ratios=(5, 4), layout="constrained")
    for key, name in (("A", "single-coarse"), ("C", "double-coarse")):
        result = results[name]
        mesh = (*np.transpose(result["nodes"]), result["triangles"])
        axes[key].tripcolor(*mesh, result["cross_stream"], shading="gouraud", cmap="RdBu_r", vmin=-1, vmax=1)
        axes[key].triplot(*mesh, color="k", linewidth=0.15, alpha=0.5)
        axes[key].margins(0)
        axes[key].set(aspect=1, title=f"{name.replace('-', ', ')}: cross-stream velocity")
    figure.colorbar(axes["C"].collections[0], shrink=0.8)
    for name in ("single-coarse", "single-paper"):
        axes["B"].plot(*results[name]["trace"], linewidth=0.9, label=name.split("-")[1])
    axes["B"].set(xlim=(0, 10), xlabel="t", ylabel="at (1, 0.5)")
    axes["B"].legend(loc="upper left", fontsize=7, frameon=False)
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "checks", nargs="*", metavar="CHECK", help=f"any of {', '.join(CHECKS)} (default: all)"
    )
    parser.add_argument("--reference", type=Path, help="single cylinder snapshots whose period to print too")
    parser.add_argument("--work", type=Path, default=Path(__file__).parent / "work" / "flows")
    args = parser.parse_args()
    if unknown := set(args.checks) - set(CHECKS):
        parser.error(f"unknown checks: {', '.join(sorted(unknown))}")
    results = {}
    for name in args.checks or CHECKS:
        path = args.work / f"{name}.json"
        if not path.exists():
            result = CHECKS[name]()
            with atomic(path) as scratch:
                scratch.write_text(json.dumps(result))
        results[name] = json.loads(path.read_text())
        print(name, {key: value for key, value in results[name].items() if np.size(value) < 10}, flush=True)
    if args.reference:
        print(
            "reference",
            {key: float(value) for key, value in shedding(load_snapshots(args.reference)).items()},
        )
    if len(results) == len(CHECKS):
        draw(results, args.work / "flows_wakes.png")


if __name__ == "__main__":
    main()
