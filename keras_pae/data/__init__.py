"""Snapshots, the domain they live on, and the files they come from. Nothing here starts TensorFlow."""

from keras_pae.data.domain import Domain
from keras_pae.data.geometry.grid import grid_matrix
from keras_pae.data.reading.load import load_snapshots
from keras_pae.data.reading.options import load_mass, read_table
from keras_pae.data.snapshots import Snapshots
from keras_pae.data.writing.arrays import write_states, write_table

__all__ = [
    "Domain",
    "Snapshots",
    "grid_matrix",
    "load_mass",
    "load_snapshots",
    "read_table",
    "write_states",
    "write_table",
]
