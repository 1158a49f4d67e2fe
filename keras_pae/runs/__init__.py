"""Run folders: a model with its metrics and its report, and the state of an unfinished run."""

from keras_pae.runs.loading import load_model

__all__ = ["load_model"]
