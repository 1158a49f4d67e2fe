"""A model beside its baselines."""

from keras_pae.evaluation.measure import evaluate
from keras_pae.evaluation.result import Evaluation

__all__ = ["Evaluation", "evaluate"]
