"""A forecaster's state-space model as plain matrices, in the user's units of inputs and parameters."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from keras_pae.errors import InputError
from keras_pae.lpv.checks import dense

if TYPE_CHECKING:
    from keras_pae.surrogates import Forecaster
    from keras_pae.surrogates.forecasting.state_space import Equations


class Schedule(NamedTuple):
    """The weights ζ of the vertices. With z = (x, parameters):

        l = linear @ z + output @ tanh(hidden @ z + hidden_bias) + bias
        ζ = l·tanh(sharpness·l) / Σ l·tanh(sharpness·l)

    Attributes:
        n_states: The length of x.
    """

    linear: np.ndarray
    output: np.ndarray
    hidden: np.ndarray
    hidden_bias: np.ndarray
    bias: np.ndarray
    sharpness: float
    n_states: int

    def __call__(self, x: ArrayLike, parameters: ArrayLike | None = None) -> np.ndarray:
        """States (T, s) or (s,), and the parameters (p,) if there are any, to ζ (T, R) or (R,)."""
        z, count = dense("x", x, ("T", self.n_states), (self.n_states,)), self.linear.shape[1] - self.n_states
        if count or parameters is not None:
            setting = dense("parameters", np.atleast_1d([] if parameters is None else parameters), (count,))
            z = np.concatenate([z, np.broadcast_to(setting, (*z.shape[:-1], count))], axis=-1)
        logits = z @ self.linear.T + np.tanh(z @ self.hidden.T + self.hidden_bias) @ self.output.T + self.bias
        terms = logits * np.tanh(self.sharpness * logits)
        return terms / terms.sum(axis=-1, keepdims=True)


def matrices_of(forecaster: "Forecaster") -> dict[str, Any]:
    """The arguments of `VertexSystems`, for inputs that are held during a step.

    The state is the forecaster's coordinates at `delays + 1` steps and the inputs of the `delays` earlier
    steps, each oldest first.
    """
    from keras_pae.surrogates import Forecaster

    if not isinstance(forecaster, Forecaster):
        raise InputError(f"forecaster must be a Forecaster, but is of type {type(forecaster).__name__}")
    forecaster.require_state_space("VertexSystems.from_forecaster")
    equations, layout, lift = forecaster.dynamics.equations(), forecaster.layout, forecaster.lift
    size, columns = layout.present_inputs.start, layout.parameters.start

    # Each vertex maps a step's row and a 1 to the next state. Most of that only shifts the past.
    own = equations.matrices[:, :-1] / equations.scale[:columns, None]
    own = np.concatenate([own, (equations.matrices[:, -1] - equations.mean[:columns] @ own)[:, None]], axis=1)
    rows = np.broadcast_to(np.eye(columns + 1), (len(own), columns + 1, columns + 1))
    steps = layout.shifted(rows, own)[:, :, :size].transpose(0, 2, 1)

    basis, projection = np.zeros((2, size, forecaster.model.state_size))
    basis[layout.newest] = lift.basis.numpy()
    projection[: layout.newest.stop] = np.tile(lift.projection.numpy().T, (layout.frames, 1))
    schedule = _schedule(equations)
    middle = equations.mean[layout.parameters] if layout.n_parameters else None
    return {
        "A": steps[:, :, :size],
        "B": steps[:, :, layout.present_inputs] + steps[:, :, layout.next_inputs],
        "c": steps[:, :, -1],
        "dt": forecaster.step,
        "basis": basis,
        "projection": projection,
        "origin": lift.origin.numpy(),
        "schedule": schedule,
        "target_weights": schedule(np.zeros(size), middle),
    }


def _schedule(equations: "Equations") -> Schedule:
    """With the standardization of the parameters folded into its weights."""
    from keras_pae.surrogates.forecasting.state_space import SHARPNESS

    layout, size = equations.layout, equations.layout.present_inputs.start
    read = np.r_[layout.newest, layout.parameters]
    picked = np.eye(size + layout.n_parameters)[np.r_[layout.newest, size : size + layout.n_parameters]]
    linear, output = np.split(equations.logit_kernel.T, [len(read)], axis=1)
    linear, hidden = linear / equations.scale[read], equations.hidden_kernel.T / equations.scale[read]
    hidden_bias = equations.hidden_bias - hidden @ equations.mean[read]
    bias = equations.logit_bias - linear @ equations.mean[read]
    return Schedule(linear @ picked, output, hidden @ picked, hidden_bias, bias, SHARPNESS, size)
