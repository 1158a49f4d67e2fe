"""Hyperparameter search with keras-tuner, within a budget of vertices."""

from keras_pae.tuning._hypermodel import PolytopicHyperModel
from keras_pae.tuning._search import SearchResult, search
from keras_pae.tuning._trials import Trial, Trials

__all__ = ["PolytopicHyperModel", "SearchResult", "Trial", "Trials", "search"]
