"""Turns the study's results into Markdown tables and the figure of error against r."""

import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

RANKS = (2, 3, 5, 8)
CURVES = {  # method, k, key, style
    "POD": ("pae", 5, "pod_error", {"color": "0.15", "ls": "--"}),
    "centred POD": ("pae", 5, "centered_pod_error", {"color": "0.5", "ls": "--"}),
    "clustered POD, k = 5": ("cpod", 5, "reconstruction_error", {"color": "C5", "ls": ":"}),
    "CAE": ("pae", 1, "reconstruction_error", {"color": "C1"}),
    "PAE, k = 3": ("pae", 3, "reconstruction_error", {"color": "C2"}),
    "PAE, k = 5": ("pae", 5, "reconstruction_error", {"color": "C0", "lw": 2.5}),
    "PAE, k = 5, with recency": ("recency", 5, "reconstruction_error", {"color": "C9"}),
    "PAE, k = 5, no shortcut": ("no-shortcut", 5, "reconstruction_error", {"color": "C3"}),
    "PAE, k = 10": ("pae", 10, "reconstruction_error", {"color": "C4"}),
}


def values(runs: list[dict], method: str, k: int, key: str, part: str = "test") -> list[list]:
    """For each r, the values of all seeds."""
    return [
        [run[part][key] for run in runs if (run["method"], run["k"], run["r"]) == (method, k, r)]
        for r in RANKS
    ]


def means(*arguments: object) -> np.ndarray:
    return np.mean(values(*arguments), axis=1)


def curves(runs: list[dict]) -> dict[str, tuple]:
    """Those that were measured at every r."""
    return {label: curve for label, curve in CURVES.items() if all(values(runs, *curve[:3]))}


def table(title: str, rows: dict[str, list[str]]) -> str:
    lines = [[title, *(f"r = {r}" for r in RANKS)], ["---", *["--:"] * len(RANKS)]]
    lines += [[label, *cells] for label, cells in rows.items()]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def tables(runs: list[dict]) -> list[str]:
    errors = {
        label: [
            f"{100 * a:.2f} ({100 * b:.2f})"
            for a, b in zip(*(means(runs, *curve[:3], part) for part in ("test", "train")), strict=True)
        ]
        for label, curve in curves(runs).items()
    }
    errors["PAE, k = 5, refined codes"] = [f"{100 * x:.2f}" for x in means(runs, "pae", 5, "refined_error")]
    seeds = values(runs, "pae", 5, "reconstruction_error")
    if len(seeds[0]) > 1:
        errors["PAE, k = 5, worst seed over median"] = [f"{max(x) / np.median(x):.2f}" for x in seeds]
    polytopes, sizes, neglected = {}, {}, {}
    for label, (method, k, key, _) in curves(runs).items():
        if method == "cpod" or key != "reconstruction_error":
            continue
        neglected[label] = [f"{count:.0f}" for count in means(runs, method, k, "neglected", "train")]
        pairs = zip(means(runs, method, k, "polytope_error"), values(runs, method, k, "spread"), strict=True)
        polytopes[label] = [f"{100 * error:.2f} ({max(spreads):.1f})" for error, spreads in pairs]
        unused = zip(
            *(values(runs, method, k, f"unused_{what}", "train") for what in ("clusters", "vertices")),
            strict=True,
        )
        sizes[label] = [f"{max(map(len, a))}, {max(map(len, b))}" for a, b in unused]
    weights = {
        f"{what}, k = {k}": [f"{x[0]:,}" for x in values(runs, "pae", k, key)]
        for what, key, ks in [
            ("encoder", "encoder_weights", [5]),
            ("decoder", "decoder_weights", [5]),
            ("vertices", "n_vertices", [5]),
        ]
        for k in ks
    }
    return [
        table("Reconstruction error in %: test (training)", errors),
        table("Polytope error in % on the test set (largest spread)", polytopes),
        table("Training snapshots with a larger error than centred POD's", neglected),
        table("Clusters, vertices unused in training", sizes),
        table("Weights and vertices", weights | {"corners of POD's box": [str(2**r) for r in RANKS]}),
    ]


def publish(folders: list[Path], picture: Path) -> str:
    figure = Figure(figsize=(9.5, 3.1 * len(folders) + 0.6), layout="constrained")
    text = []
    for folder, row in zip(
        folders, figure.subplots(len(folders), 2, squeeze=False, sharey="row"), strict=True
    ):
        runs = [json.loads(path.read_text()) for path in sorted(folder.glob("*.json"))]
        text += [f"## {folder.name}", *tables(runs)]
        for axes, part in zip(row, ("train", "test"), strict=True):
            for label, (method, k, key, style) in curves(runs).items():
                seeds = 100 * np.array(values(runs, method, k, key, part))
                axes.plot(RANKS, seeds.mean(axis=1), marker="o", ms=4, label=label, **style)
                axes.fill_between(
                    RANKS, seeds.min(axis=1), seeds.max(axis=1), color=style["color"], alpha=0.2, lw=0
                )
            name = folder.name.rpartition("-")[0].replace("_", " ")
            axes.set(
                title=f"{name}, {'training' if part == 'train' else 'test'} set", xlabel="r", xticks=RANKS
            )
            axes.grid(alpha=0.25)
        low, high = row[0].get_ylim()
        if high > 4 * low:
            row[0].set_yscale("log")
            row[0].set_yticks([tick for tick in (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50) if low < tick < high])
            row[0].yaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
        row[0].set_ylabel("relative error, %")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    figure.savefig(picture, dpi=110)
    return "\n\n".join([*text, f"Figure: {picture}"])
