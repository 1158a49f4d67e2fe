"""Checks that fit a mesh, components and a mass matrix to the columns of a snapshot matrix."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from keras_pae.data import limits
from keras_pae.data.domain import by_point
from keras_pae.data.geometry import mass as masses
from keras_pae.data.geometry import mesh
from keras_pae.errors import InputError


def check_mesh(nodes: Any, cells: Any, notes: list[str]) -> tuple[np.ndarray | None, np.ndarray | None]:
    if nodes is None:
        if cells is not None:
            raise InputError("cells needs the coordinates of the points too; pass nodes (--nodes)")
        return None, None
    points = mesh.check_nodes(nodes)
    varying = mesh.varying_axes(points)
    if not varying.all():
        constant = " and ".join(axis for axis, varies in zip("xyz", varying, strict=False) if not varies)
        notes.append(f"the points are {varying.sum()}-D: dropped the constant {constant}")
        points = np.ascontiguousarray(points[:, varying])
    return points, None if cells is None else mesh.check_cells(cells, points, notes)


def count_components(
    shape: tuple[int, int], known: int | None, nodes: np.ndarray | None, mass: sparse.csr_matrix | None
) -> int:
    size = shape[1]
    if known is not None and (known == 0 or size % known):
        raise InputError(f"snapshots has {size} columns, which {known} components cannot share")
    if nodes is None:
        count, rest = (1, 0) if mass is None else divmod(size, max(1, mass.shape[0]))
        return known or (count if not rest and count <= 3 else 1)
    count, rest = divmod(size, len(nodes))
    if rest or count != (known or min(count, limits.MAX_COMPONENTS)):
        hint = "; a snapshot must hold the same number of values at every node"
        if shape[0] % len(nodes) == 0:
            hint = (
                '; if time runs along the columns, transpose it or pass time_axis="last" (--time-axis last)'
            )
        raise InputError(f"snapshots has {size} columns but nodes has {len(nodes)} rows{hint}")
    return count


def name_components(name: str, count: int) -> tuple[str, ...]:
    if count == 1:
        return (name,)
    return tuple(f"{name}_{suffix}" for suffix in ("xyz"[:count] if count <= 3 else range(count)))


def per_column(per_component: Sequence[float], size: int, layout: str) -> np.ndarray:
    """Give each state column the entry of its component."""
    columns = np.empty(size)
    by_point(columns, len(per_component), layout)[:] = per_component
    return columns


def inner_product(
    mass: sparse.csr_matrix | None,
    nodes: np.ndarray | None,
    cells: np.ndarray | None,
    kept: np.ndarray,
    count: int,
    layout: str,
    notes: list[str],
) -> tuple[sparse.csr_matrix, str]:
    """The mass matrix of the kept columns, and its source."""
    size, n_kept, source = len(kept), int(kept.sum()), "given"
    if mass is None:
        if nodes is None or cells is None:
            notes.append("no mass matrix: using the identity")
            return sparse.identity(n_kept, format="csr"), "identity"
        mass, source = masses.assemble(nodes, cells, notes), "assembled"
        notes.append(f"mass matrix assembled from {len(cells)} cells")
    if mass.shape[0] not in (size, n_kept):
        if mass.shape[0] * count not in (size, n_kept):
            raise InputError(
                f"mass has {mass.shape[0]} rows but a snapshot has {size} values"
                + (f", {size // count} for each component" if count > 1 else "")
            )
        mass = masses.expand(mass, count, layout)
        if source == "given":
            notes.append(f"the mass matrix is that of one component: used for all {count}")
    if mass.shape[0] != n_kept:
        mass = mass[kept][:, kept]
    return (masses.check_mass(mass) if source == "given" else mass), source
