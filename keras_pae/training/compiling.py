"""The optimizer, loss and metrics that the stages train with."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import keras
from scipy import sparse

from keras_pae._support.frameworks import compile_arguments
from keras_pae.errors import InputError
from keras_pae.losses import MNormLoss
from keras_pae.model import PolytopicAutoencoder
from keras_pae.model.networks import DTYPE
from keras_pae.training.recipe import Recipe
from keras_pae.training.soap import Soap

NAMES = ("optimizer", "loss", "metrics")
OPTIMIZER_SETTINGS = ("learning_rate", "fine_tune_learning_rate", "weight_decay")  # of a recipe
UNUSED_BY_STAGES = {
    "loss_weights": None,
    "weighted_metrics": None,
    "jit_compile": False,
    "steps_per_execution": 1,
}
NOT_CALLED_BY_STAGES = ("call", "compute_loss", "train_step")


@dataclass(frozen=True)
class Compiled:
    """What the user has chosen. None leaves the choice to the recipe.

    Attributes:
        loss: Of states and their reconstructions. None is the M-norm, which needs no full states.
        note: Says which of them came from `model.compile`, if any did.
    """

    optimizer: Any = None
    loss: keras.losses.Loss | None = None
    metrics: Sequence[Any] = field(default_factory=tuple)
    run_eagerly: bool = False
    note: str | None = None

    def new_optimizer(self, recipe: Recipe, learning_rate: float, variables: Sequence[Any]) -> Any:
        """An optimizer for these variables. The user's is copied, since it can be built only once."""
        if isinstance(self.optimizer, keras.Optimizer):
            optimizer = self.optimizer.from_config(self.optimizer.get_config())
        else:
            kind = Soap if recipe.fast else keras.optimizers.Adam
            if self.optimizer is not None:
                kind = type(keras.optimizers.get(self.optimizer))
            optimizer = kind(learning_rate=float(learning_rate), weight_decay=recipe.weight_decay or None)
            optimizer.exclude_from_weight_decay([v for v in variables if not v.name.endswith("kernel")])
        optimizer.build(variables)
        return optimizer


class _LossFunction(keras.losses.Loss):
    def __init__(self, function: Any) -> None:
        super().__init__(name=getattr(function, "__name__", "loss"), dtype=DTYPE)
        self.function = function

    def call(self, y_true: Any, y_pred: Any) -> Any:
        return self.function(y_true, y_pred)


def choose(model: PolytopicAutoencoder, recipe: Recipe, mass: sparse.csr_matrix, **given: Any) -> Compiled:
    """The given optimizer, loss and metrics, or else those of `model.compile`. Warns of what goes unused."""
    compiled = compile_arguments(model)
    taken = [name for name in NAMES if given[name] is None and compiled.get(name) is not None]
    optimizer, loss, metrics = (compiled[name] if name in taken else given[name] for name in NAMES)

    unused = [name for name in NAMES if name not in taken and compiled.get(name) not in (None, given[name])]
    unused += [name for name, usual in UNUSED_BY_STAGES.items() if compiled.get(name, usual) != usual]
    if unused:
        _warn(f"the model was compiled with {', '.join(unused)}, which these stages do not use")
    for name in NOT_CALLED_BY_STAGES:
        if getattr(type(model), name) is not getattr(PolytopicAutoencoder, name):
            _warn(f"the stages do not run your `{name}`, nor add its losses; pass loss=, or use model.fit")
    if isinstance(optimizer, keras.Optimizer):
        default = Recipe() if recipe.fast else Recipe.plain()
        if changed := [
            name for name in OPTIMIZER_SETTINGS if getattr(recipe, name) != getattr(default, name)
        ]:
            _warn(f"the recipe's {', '.join(changed)} is not used, since the optimizer has its own")
    if recipe.fast and model.decoder.vertices.constraint is not None:
        _warn("the constraint on the vertices is not applied to solved vertices; use Recipe.plain()")
    if recipe.mirror:
        _warn("mirror=True has no effect; to train on mirror images, add them to the snapshots")

    try:
        keras.optimizers.get(optimizer)
        loss = keras.losses.get(loss)
    except (TypeError, ValueError) as error:
        raise InputError(f"the optimizer or the loss is not one that Keras knows: {error}") from error
    if _is_m_norm(loss, mass):
        loss = None
    elif loss is not None and not isinstance(loss, keras.losses.Loss):
        loss = _LossFunction(loss)
    note = f"training with the {' and '.join(taken)} that the model was compiled with" if taken else None
    metrics = () if metrics is None else metrics if isinstance(metrics, list | tuple) else [metrics]
    return Compiled(optimizer, loss, tuple(metrics), bool(compiled.get("run_eagerly")), note)


def _is_m_norm(loss: Any, mass: sparse.csr_matrix) -> bool:
    if type(loss) is not MNormLoss:
        return False
    own = sparse.identity(mass.shape[0]) if loss.mass is None else loss.mass
    return own.shape == mass.shape and not (own != mass).nnz


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)
