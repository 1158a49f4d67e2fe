"""The data of the plain `keras-pae demo`."""

import contextlib
import os
from pathlib import Path

from keras_pae import __version__, flows
from keras_pae.data import Snapshots, load_snapshots
from keras_pae.errors import InputError

TRAIN_SHARE = 5 / 8  # the paper's split


def coarse_wake() -> Snapshots:
    """The coarse single cylinder, from the user's cache folder if it is there."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "keras-pae"
    path = cache / f"single-coarse-{__version__}.npz"
    with contextlib.suppress(InputError, OSError):
        return load_snapshots(path)
    data = flows.simulate("single", resolution="coarse", progress=True)
    with contextlib.suppress(OSError):  # the cache only saves time
        data.save(path)
    return data
