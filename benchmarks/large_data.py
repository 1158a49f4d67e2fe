"""Synthetic 3-D flows of any size, written in the ways that solvers store them."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import h5py
import meshio
import numpy as np

from keras_pae.data.geometry.mesh import split_cells

HARMONICS, NOISE, STEP = 10, 1e-3, 0.173
ROWS_AT_ONCE = 16


def box_mesh(size: int, shuffled: bool) -> tuple[np.ndarray, np.ndarray]:
    """A graded box of about `size / 3` nodes, numbered in order or at random, and its tetrahedra."""
    side = round((size / 3) ** (1 / 3))
    numbers = np.random.default_rng(0).permutation(side**3) if shuffled else np.arange(side**3)
    nodes = np.empty((side**3, 3))
    nodes[numbers] = (np.indices((side,) * 3).reshape(3, -1).T / (side - 1)) ** 1.5
    table, last = numbers.reshape((side,) * 3), side - 1
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    bricks = np.column_stack([table[x : last + x, y : last + y, z : last + z].ravel() for x, y, z in corners])
    return nodes, split_cells("hexahedron", bricks).astype(np.int32)


def snapshots(nodes: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Blocks (rows, 3 N) of a travelling wave with harmonics and noise, which grows to a limit cycle."""
    phase = np.add.outer(nodes @ [9, 2, 1], [0, 2, 4]).ravel().astype(np.float32)
    waves = itertools.product(range(1, HARMONICS + 1), (np.cos, np.sin))
    patterns = np.array([wave(order * phase) for order, wave in waves])
    random = np.random.default_rng(0)
    noise = 1 + NOISE * random.standard_normal(2 * len(phase), np.float32)
    orders = np.repeat(np.arange(1, HARMONICS + 1), 2)
    for start in range(0, count, ROWS_AT_ONCE):
        rows = np.arange(start, min(start + ROWS_AT_ONCE, count))[:, None]
        amplitude = 0.6 / (1 + 4 * np.exp(-20 * rows / count))
        weights = amplitude**orders * np.cos(orders * STEP * rows - np.tile([0, np.pi / 2], HARMONICS))
        block = weights.astype(np.float32) @ patterns
        for row in block:
            row += noise[random.integers(len(phase)) :][: len(phase)]
        yield block


def write(folder: Path, storage: str, size: int, count: int, mesh: str | None) -> tuple[list[str], int]:
    """Write a data set. Returns the arguments that name it to `keras-pae`, and its number of unknowns.

    Args:
        storage: "npy", "h5" or "zarr" with the library's default chunks, or "vtu".
        mesh: None, "ordered" or "shuffled".
    """
    folder.mkdir(parents=True, exist_ok=True)
    nodes, cells = box_mesh(size, mesh == "shuffled")
    shape, path = (count, nodes.size), folder / f"flow.{storage}"
    rows = itertools.chain.from_iterable(snapshots(nodes, count))
    if storage == "vtu":
        path = folder / "series"
        path.mkdir(exist_ok=True)
        for index, row in enumerate(rows):
            step = meshio.Mesh(nodes, [("tetra", cells)], {"u": row.reshape(-1, 3)})
            step.write(path / f"flow_{index:04}.vtu", compression=None)
        return [str(path)], shape[1]
    if storage == "npy":
        with path.open("wb") as stream:
            np.lib.format.write_array_header_1_0(
                stream, {"descr": "<f4", "fortran_order": False, "shape": shape}
            )
            stream.writelines(row.data for row in rows)
    elif storage == "h5":
        with h5py.File(path, "w") as file:
            _fill(file.create_dataset("u", shape, "f4", chunks=True), rows)
    else:
        import zarr

        _fill(zarr.create_array(path, shape=shape, dtype="f4", overwrite=True), rows)
    if mesh is None:
        return [str(path)], shape[1]
    np.save(folder / "nodes.npy", nodes)
    np.save(folder / "cells.npy", cells)
    flags = [text for name in ("nodes", "cells") for text in (f"--{name}", str(folder / f"{name}.npy"))]
    return [str(path), *flags, "--layout", "interleaved"], shape[1]


def _fill(array, rows: Iterator[np.ndarray]) -> None:
    height = array.chunks[0]
    for start in range(0, array.shape[0], height):
        array[start : start + height] = np.array(list(itertools.islice(rows, height)))
