"""Larger data sets, made from a given one."""

from pathlib import Path

import numpy as np
from scipy import sparse

import keras_pae as kp
from keras_pae._support.files import atomic


def tiled(data: kp.Snapshots, copies: int, count: int, path: Path | None = None) -> kp.Snapshots:
    """`copies` of the mesh side by side, with `count` snapshots, in memory or memory-mapped from `path`.

    Each copy runs 7 snapshots ahead of the last. Past the end of the data, snapshots are mixtures of two.
    """
    fields, (nodes, components) = data.domain.fields(data.values), data.domain.index.shape
    shape = (count, copies * nodes * components)

    def row(t: int) -> np.ndarray:
        lap, rows = t // len(data), t + 7 * np.arange(copies)
        share = np.float32(0.618 * lap % 1)
        return ((1 - share) * fields[rows % len(data)] + share * fields[(rows + 1) % len(data)]).ravel()

    if path is not None and not path.exists():
        with atomic(path) as scratch, scratch.open("wb") as stream:
            np.lib.format.write_array_header_1_0(
                stream, {"descr": "<f4", "fortran_order": False, "shape": shape}
            )
            for t in range(count):
                stream.write(row(t).astype("<f4").tobytes())
    values = np.array([row(t) for t in range(count)]) if path is None else np.load(path, mmap_mode="r")
    shift = 1.01 * np.ptp(data.nodes, axis=0) * (np.arange(data.nodes.shape[1]) == data.nodes.shape[1] - 1)
    order = data.domain.index.ravel()
    return kp.Snapshots(
        values,
        nodes=np.vstack([data.nodes + i * shift for i in range(copies)]),
        cells=None if data.cells is None else np.vstack([data.cells + i * nodes for i in range(copies)]),
        mass=sparse.block_diag([data.mass[order][:, order]] * copies, format="csr"),
        layout="interleaved",
    )
