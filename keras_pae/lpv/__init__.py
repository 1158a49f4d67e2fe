"""From a trained autoencoder to a polytopic linear parameter-varying model, and on to a controller."""

from keras_pae.lpv.basis import control_basis
from keras_pae.lpv.coefficients import quadratic_coefficient
from keras_pae.lpv.feedback import ScheduledFeedback, scheduled_feedback
from keras_pae.lpv.interpolated import InterpolatedFeedback, interpolated_feedback
from keras_pae.lpv.jacobians import decoder_jacobian, encoder_jacobian, reconstruction_jacobian
from keras_pae.lpv.polytopic import PolytopicLPV
from keras_pae.lpv.riccati import InfeasibleError
from keras_pae.lpv.sdre import SDREFeedback, sdre_feedback
from keras_pae.lpv.system import VertexSystems

__all__ = [
    "InfeasibleError",
    "InterpolatedFeedback",
    "PolytopicLPV",
    "SDREFeedback",
    "ScheduledFeedback",
    "VertexSystems",
    "control_basis",
    "decoder_jacobian",
    "encoder_jacobian",
    "interpolated_feedback",
    "quadratic_coefficient",
    "reconstruction_jacobian",
    "scheduled_feedback",
    "sdre_feedback",
]
