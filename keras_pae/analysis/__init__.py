"""POD, the snapshot span, the polytope projection and the error measures. Nothing here starts TensorFlow."""

from keras_pae.analysis.evaluation import Evaluation, evaluate
from keras_pae.analysis.pod import POD, pod_errors
from keras_pae.analysis.polytope import best_approximation

__all__ = ["POD", "Evaluation", "best_approximation", "evaluate", "pod_errors"]
