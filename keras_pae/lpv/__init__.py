"""From a trained autoencoder to a polytopic linear parameter-varying model, and on to a controller."""

from keras_pae.lpv.coefficients import quadratic_coefficient
from keras_pae.lpv.feedback import InfeasibleError, ScheduledFeedback, scheduled_feedback
from keras_pae.lpv.jacobians import decoder_jacobian, encoder_jacobian, reconstruction_jacobian
from keras_pae.lpv.polytopic import PolytopicLPV
from keras_pae.lpv.system import VertexSystems

__all__ = [
    "InfeasibleError",
    "PolytopicLPV",
    "ScheduledFeedback",
    "VertexSystems",
    "decoder_jacobian",
    "encoder_jacobian",
    "quadratic_coefficient",
    "reconstruction_jacobian",
    "scheduled_feedback",
]
