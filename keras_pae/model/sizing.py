"""Fits a model's sizes and units to a training set."""

import warnings
from collections.abc import Sequence
from typing import Any, TypeVar

import keras
import numpy as np
from keras import ops

from keras_pae._support.checks import finite_rows, whole
from keras_pae._support.frameworks import check_backend
from keras_pae.analysis.baseline import Baseline
from keras_pae.analysis.precision import float32_warning
from keras_pae.analysis.span import Span
from keras_pae.data import Domain
from keras_pae.errors import InputError
from keras_pae.model import samplers

Model = TypeVar("Model", bound=keras.Model)
DEPTHS = {"conv": 4, "modal": 2}
FLOAT32_RANGE = (1e-30, 1e30)  # leaves room for the products of such numbers with the model's weights


def sized_model(
    model_class: type[Model],
    domain: Domain,
    span: Span,
    latent_dim: int = 3,
    n_clusters: int = 5,
    encoder: str | None = None,
    *,
    depth: int | None = None,
    grid_shape: Sequence[int] | None = None,
    **settings: Any,
) -> Model:
    """`PolytopicAutoencoder.from_snapshots`, for a caller that has the span of the snapshots."""
    check_backend()
    check_sizes(latent_dim, n_clusters)
    if encoder not in (None, *DEPTHS):
        raise InputError(f'encoder must be "conv" or "modal", but is {encoder!r}')
    check_training_set(span, n_clusters)
    if settings.get("body") is not None and (depth is not None or settings.get("stem_stride", 2) != 2):
        raise InputError("depth and stem_stride shape the built-in body, so they cannot go with body=")
    sampler, kind = _choose_sampler(domain, span, latent_dim, encoder, grid_shape)
    model = model_class(sampler, latent_dim, n_clusters, DEPTHS[kind] if depth is None else depth, **settings)
    take_units(model, domain, span)
    remember(model, domain, span)
    pin_target(model)
    if warning := float32_warning(span):
        warnings.warn(warning, stacklevel=3)
        model.notes = (warning,)
    return model


def check_sizes(latent_dim: int, n_clusters: int) -> tuple[int, int]:
    return whole("latent_dim (-r)", latent_dim, 2), whole("n_clusters (-k)", n_clusters, 1)


def check_body(body: Any, sample_shape: tuple[int, ...]) -> keras.Layer:
    if not isinstance(body, keras.Layer):
        raise InputError(f"body must be a Keras layer or model, but is of type {type(body).__name__}")
    try:
        features = body(keras.Input(sample_shape, dtype="float32"))
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"body must take samples of shape {sample_shape}; encoder= and grid_shape= choose that. {error}"
        ) from error
    if not isinstance(features, keras.KerasTensor) or len(features.shape) < 2 or None in features.shape[1:]:
        raise InputError(f"body must return one tensor of features for each sample, but returns {features}")
    return body


def check_target(target: Any, size: int) -> np.ndarray:
    state = finite_rows("target", target, size)
    if state.size != size:
        raise InputError(f"target must be one state, but has shape {state.shape}")
    return state.astype(float).ravel()


def check_training_set(span: Span, n_clusters: int) -> None:
    count = len(span.norms)
    if count < 2:
        raise InputError(f"training needs at least 2 snapshots, but there are {count}")
    if n_clusters > count:
        raise InputError(f"n_clusters (-k) is {n_clusters}, more than the {count} training snapshots")
    if span.rank == 0:
        raise InputError(
            f"the {count} training snapshots are constant (all the same), so there is nothing to learn"
        )


def has_units(model: keras.Model) -> bool:
    """False for a model that was built from a config alone, such as a clone."""
    mean, scale = model.restore_units.get_weights()
    return bool(mean.any() or scale != 1 or model.standardize.mean.numpy().any())


def take_units(model: keras.Model, domain: Domain, span: Span) -> None:
    """Set the fixed layers, which centre on the target if there is one, and else on the training mean."""
    if model.encoder_kind == "modal":
        samples = samplers.set_modes(model.sampler, span)
    else:
        samples = samplers.sample(model.sampler, span.values)
    mean_sample = samples.mean(axis=0, dtype=float)
    factors = np.ones(samples.shape[-1])
    if model.encoder_kind == "conv" and domain.weights is not None:
        factors = np.asarray(domain.weights)
    variances = np.mean(((samples - mean_sample) * factors) ** 2, axis=0)
    sample_scale = np.sqrt(variances.mean() if model.encoder_kind == "conv" else variances.max())
    state_scale = np.sqrt(np.mean(span.distances**2) / span.mass.diagonal().sum())

    smallest, largest = FLOAT32_RANGE
    scales = np.array([sample_scale, state_scale])
    if not ((scales > smallest).all() and max(*scales, np.abs(span.mean).max()) < largest):
        raise InputError(
            f"the snapshots vary by about {state_scale:.0e}, which float32 cannot resolve; rescale them"
        )
    centre = span.mean
    if model.target is not None:
        centre, mean_sample = model.target, samplers.sample(model.sampler, model.target[None])[0]
    model.standardize.set_weights([mean_sample, sample_scale / factors])
    model.restore_units.set_weights([centre, state_scale])


def remember(model: keras.Model, domain: Domain, span: Span) -> None:
    """Make these snapshots the model's training set."""
    model.domain, model.span = domain, span
    model.baseline = Baseline.of(span, model.latent_dim, model.target)


def pin_target(model: keras.Model) -> None:
    """Shift all vertices alike, so that the model reproduces its target. Its coefficients sum to one."""
    if model.target is None or not model.decoder.trainable:
        return
    centre, scale = model.restore_units.get_weights()
    coefficients = model.coefficients(ops.convert_to_tensor(model.target[None], "float32")).numpy()
    vertices = model.decoder.vertices.numpy().astype(float)
    model.decoder.vertices.assign(vertices + (model.target - centre) / scale - coefficients @ vertices)


def _choose_sampler(
    domain: Domain, span: Span, latent_dim: int, encoder: str | None, grid_shape: Sequence[int] | None
) -> tuple[samplers.Sampler, str]:
    if encoder != "modal":
        try:
            return samplers.grid_sampler(domain, span, grid_shape), "conv"
        except InputError:
            if encoder == "conv" or grid_shape is not None:
                raise
    return samplers.modal_sampler(span, latent_dim), "modal"
