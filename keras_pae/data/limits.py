"""Size limits, checked from shapes alone so that nothing is allocated first."""

import math
import os

from keras_pae.errors import InputError

MAX_STATE_SIZE = 50_000_000
MAX_SNAPSHOTS = 1_000_000
MAX_VALUES = 50_000_000_000
MAX_COMPONENTS = 32
LAZY_BYTES = 256 * 2**20  # larger arrays stay in their file
BLOCK_BYTES = 32 * 2**20


def check_size(n_snapshots: int, size: int, *, distributed: bool = False) -> None:
    """Refuse a snapshot matrix past the limits. A cluster may hold any number of values."""
    shape = f"{n_snapshots:,} snapshots of {size:,} values"
    if size > MAX_STATE_SIZE:
        raise InputError(f"the data is too large: {shape}, and the limit is {MAX_STATE_SIZE:,} values each")
    if n_snapshots > MAX_SNAPSHOTS:
        raise InputError(f"the data is too large: {shape}, and the limit is {MAX_SNAPSHOTS:,} snapshots")
    if n_snapshots * size > MAX_VALUES and not distributed:
        raise InputError(f"the data is too large: {shape}, and the limit is {MAX_VALUES:,} values in all")


def check_memory(what: str, shape: tuple[int, ...], itemsize: int) -> None:
    """Refuse an array that must be read whole and would take over half of this machine's memory."""
    needed, limit = math.prod(shape) * itemsize, _physical_memory() // 2
    if needed > limit:
        raise InputError(
            f"{what} is too large: it takes {needed / 1e9:,.1f} GB, and the limit is half the memory "
            f"({limit / 1e9:,.1f} GB). Snapshots in .npy, HDF5, NetCDF, Zarr or MATLAB -v7.3 files are "
            "read in blocks, and can be larger"
        )


def _physical_memory() -> int:
    if not hasattr(os, "sysconf"):  # Windows
        return 64 * 2**30
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
