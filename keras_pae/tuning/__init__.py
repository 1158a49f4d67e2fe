"""Searches with keras-tuner, within a budget of vertices or for an error goal."""

from keras_pae.tuning.accuracy import fit_to_error
from keras_pae.tuning.hypermodel import PolytopicHyperModel
from keras_pae.tuning.searching import SearchResult, search
from keras_pae.tuning.trials import Trial, Trials

__all__ = ["PolytopicHyperModel", "SearchResult", "Trial", "Trials", "fit_to_error", "search"]
