"""A model beside its baselines."""

from keras_pae.evaluation.errors import Evaluation, evaluate

__all__ = ["Evaluation", "evaluate"]
