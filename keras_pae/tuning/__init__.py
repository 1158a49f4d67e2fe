"""Hyperparameter search with keras-tuner, within a budget of vertices."""

from keras_pae.tuning.hypermodel import PolytopicHyperModel
from keras_pae.tuning.searching import SearchResult, search
from keras_pae.tuning.trials import Trial, Trials

__all__ = ["PolytopicHyperModel", "SearchResult", "Trial", "Trials", "search"]
