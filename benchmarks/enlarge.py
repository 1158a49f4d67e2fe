"""Larger data sets, made from a given one."""

import numpy as np
from scipy import sparse

import keras_pae as kp


def tiled(data: kp.Snapshots, copies: int, count: int) -> kp.Snapshots:
    """`copies` of the mesh side by side, with `count` snapshots.

    Each copy runs 7 snapshots ahead of the last. Past the end of the data, snapshots are mixtures of two.
    """
    fields, nodes = data.domain.fields(data.values), len(data.domain.index)

    def row(t: int) -> np.ndarray:
        lap, rows = t // len(data), t + 7 * np.arange(copies)
        share = np.float32(0.618 * lap % 1)
        return ((1 - share) * fields[rows % len(data)] + share * fields[(rows + 1) % len(data)]).ravel()

    values = np.array([row(t) for t in range(count)])
    shift = 1.01 * np.ptp(data.nodes, axis=0) * (np.arange(data.nodes.shape[1]) == data.nodes.shape[1] - 1)
    order = data.domain.index.ravel()
    return kp.Snapshots(
        values,
        nodes=np.vstack([data.nodes + i * shift for i in range(copies)]),
        cells=None if data.cells is None else np.vstack([data.cells + i * nodes for i in range(copies)]),
        mass=sparse.block_diag([data.mass[order][:, order]] * copies, format="csr"),
        layout="interleaved",
    )
