"""The demonstrations behind `keras-pae demo`, which use every other part of the package."""
