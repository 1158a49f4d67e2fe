"""The polytopic autoencoder."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import keras
import numpy as np
from keras import ops
from numpy.typing import ArrayLike

from keras_pae._support.checks import whole, within
from keras_pae._support.frameworks import check_backend
from keras_pae.analysis import best_approximation
from keras_pae.analysis.frame import Frame
from keras_pae.analysis.outliers import outlier_warning
from keras_pae.analysis.span import Span, span_of
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.layers import KroneckerConvexDecoder, SparseInterpolation
from keras_pae.layers.kronecker_convex_decoder import kronecker
from keras_pae.layers.standardization import Standardization
from keras_pae.model import networks, samplers, sizing
from keras_pae.model.arrays import RowFunction, as_snapshots, collect, shaped_like
from keras_pae.model.networks import DTYPE
from keras_pae.model.refine import refine_latent
from keras_pae.model.storage import StoredModel


@keras.saving.register_keras_serializable("keras_pae")
class PolytopicAutoencoder(StoredModel):
    """Reconstructs a state v as `(α ⊗ ρ) @ vertices`, where ρ = encode(v) and α = cluster(ρ).

    Build it with `from_snapshots`. States are in the user's units throughout. `encode`, `cluster`,
    `coefficients` and `decode` turn arrays into arrays, and tensors into differentiable tensors.

    Attributes:
        latent_dim: r.
        n_clusters: k. With k = 1 the model is the paper's CAE.
        state_size: n.
        target: The state (n,) that the model reproduces exactly, or None.
        domain: The mesh, layout and mass matrix of the training data.
        stage: How many of the three training stages are done.
        notes: What training decided about the data, in words.
        centroids: (k, r) the k-means centroids of the second stage, as a weight.

    Example:
        >>> data = Snapshots(np.random.default_rng(0).random((20, 50)))
        >>> PolytopicAutoencoder.from_snapshots(data, latent_dim=3, n_clusters=5).vertices.shape
        (15, 50)
    """

    # The paper's equations, on tensors.

    def call(self, inputs: Any) -> Any:
        return self._decode(self._encode(inputs))

    def _encode(self, states: Any) -> Any:
        """ρ = μ(I_C v). The sampler may skip entries, so a state that is not finite is marked with NaN."""
        zero_if_finite = ops.sum(0 * ops.stop_gradient(states), axis=-1, keepdims=True)
        return self._encode_samples(self.sampler(states)) + zero_if_finite

    def _encode_samples(self, samples: Any) -> Any:
        return self.encoder(self.standardize(samples))

    def _cluster(self, latent: Any) -> Any:
        """α = c(ρ)."""
        return self.clustering(latent)

    def _coefficients(self, latent: Any) -> Any:
        """α ⊗ ρ."""
        return kronecker(self._cluster(latent), latent)

    def _decode(self, latent: Any) -> Any:
        """ṽ = U (α ⊗ ρ)."""
        return self.restore_units(self.decoder([self._cluster(latent), latent]))

    # Building.

    def __init__(
        self,
        sampler: samplers.Sampler,
        latent_dim: int,
        n_clusters: int,
        depth: int,
        width: float = 1.0,
        stem_stride: int = 2,
        *,
        target: ArrayLike | None = None,
        shortcut: bool = True,
        body: keras.Layer | None = None,
        **kwargs: Any,
    ) -> None:
        check_backend()
        super().__init__(**kwargs | {"dtype": DTYPE})
        self.supports_jit = False  # XLA slows these convolutions on a CPU
        self.latent_dim, self.n_clusters = sizing.check_sizes(latent_dim, n_clusters)
        self.state_size = sampler.input_spec.axes[-1]
        self.depth = whole("depth", depth, 1)
        self.width = within("width", width, 0, open_low=True)
        self.stem_stride = whole("stem_stride", stem_stride, 1)
        self.target = None if target is None else sizing.check_target(target, self.state_size)
        self.domain, self.baseline, self.stage, self.notes = None, None, 0, ()
        self.span: Span | None = None  # of the training set, from sizing until the last stage has run

        self.has_shortcut, self.has_own_body = bool(shortcut), body is not None
        pretrained = []
        if body is not None:
            pretrained = [layer for layer in networks.all_layers(body) if getattr(layer, "built", False)]
            chain = [sizing.check_body(body, sampler.sample_shape)]
        elif isinstance(sampler, SparseInterpolation):
            within("the depth of the convolutional encoder", depth, 1, len(networks.BLOCKS))
            chain = networks.conv_body(depth, width, stem_stride)
        else:
            chain = networks.modal_body(depth, width)
        self.sampler = sampler
        self.standardize = Standardization(name="standardize", dtype=DTYPE)
        self.encoder = networks.encoder(sampler.sample_shape, chain, self.latent_dim, width, shortcut)
        self.clustering = networks.clustering_network(self.latent_dim, self.n_clusters)
        self.decoder = KroneckerConvexDecoder(self.state_size, name="decoder", dtype=DTYPE)
        self.restore_units = Standardization(invert=True, name="restore_units", dtype=DTYPE)
        self.centroids = self.add_weight(
            shape=(self.n_clusters, self.latent_dim), initializer="zeros", trainable=False, name="centroids"
        )
        self.build((None, self.state_size))
        if not kwargs.get("trainable", True):
            self.trainable = False  # only the setter reaches the layers
        # Training draws a layer's weights from its seed only while they are still these.
        drawn = [layer for layer in networks.drawn_layers(self) if layer not in pretrained]
        self.first_weights = frozenset(map(networks.fingerprint, drawn))

        self._encode_rows = RowFunction(self._encode, "snapshots", (self.state_size,))
        self._encode_sample_rows = RowFunction(self._encode_samples, "samples", sampler.sample_shape)
        self._cluster_rows = RowFunction(self._cluster, "latent", (self.latent_dim,))
        self._coefficient_rows = RowFunction(self._coefficients, "latent", (self.latent_dim,))
        self._decode_rows = RowFunction(self._decode, "latent", (self.latent_dim,))

    def build(self, input_shape: Any) -> None:
        if self.decoder.built:
            return
        self.sampler.build(input_shape)
        self.standardize.build((None, *self.sampler.sample_shape))
        self.decoder.build([(None, self.n_clusters), (None, self.latent_dim)])
        self.restore_units.build(input_shape)

    def compute_output_shape(self, input_shape: Any) -> Any:
        return (input_shape[0], self.state_size)

    @classmethod
    def from_snapshots(
        cls,
        snapshots: Snapshots,
        latent_dim: int = 3,
        n_clusters: int = 5,
        encoder: str | None = None,
        *,
        depth: int | None = None,
        width: float = 1.0,
        grid_shape: Sequence[int] | None = None,
        stem_stride: int = 2,
        target: ArrayLike | None = None,
        shortcut: bool = True,
        body: keras.Layer | None = None,
    ) -> PolytopicAutoencoder:
        """An untrained model that is sized, centred and scaled for these training snapshots.

        Args:
            snapshots: The training set.
            latent_dim: r, at least 2. The coordinates sum to one, so r - 1 of them are free.
            n_clusters: k.
            encoder: "conv" or "modal". None is "conv" wherever the data can be put on a 1-D or 2-D grid.
            depth: Inverted residual blocks, or hidden layers of the modal encoder. None is 4 or 2.
                The paper's encoders of 14 and 26 convolutions have depths 4 and 8.
            width: A factor on the encoder's channels and units.
            grid_shape: (H, W) of an even grid. None is a small grid that is dense where the data varies.
            stem_stride: The stride of the first convolution, which is 1 in the paper.
            target: A state (n,) to reproduce exactly, such as a steady state to be stabilised. Errors are
                then relative to the distance from it.
            shortcut: Whether the encoder has a small network on POD coordinates beside its body. False is the
                paper's encoder, which takes a few times as long to train.
            body: Your own network in place of the convolutions or the perceptron. It maps the standardized
                samples that `encoder` chooses, (H, W, C) or (modes,), to features. If it is built already,
                it keeps its weights.
        """
        train = snapshots if isinstance(snapshots, Snapshots) else Snapshots(collect(snapshots))
        sizes: dict[str, Any] = {
            "depth": depth,
            "width": width,
            "grid_shape": grid_shape,
            "stem_stride": stem_stride,
            "shortcut": shortcut,
            "body": body,
        }
        span = span_of(train)
        model = sizing.sized_model(
            cls, train.domain, span, latent_dim, n_clusters, encoder, target=target, **sizes
        )
        if warning := outlier_warning(train, span):
            warnings.warn(warning, stacklevel=2)
            model.notes += (warning,)
        return model

    def fit(self, *args: Any, **kwargs: Any) -> keras.callbacks.History:
        """Keras's own `fit`, after which the model reproduces its target again."""
        history = super().fit(*args, **kwargs)
        sizing.pin_target(self)
        return history

    # Using.

    @property
    def encoder_kind(self) -> str:
        """Either "conv" or "modal"."""
        return "conv" if isinstance(self.sampler, SparseInterpolation) else "modal"

    @property
    def vertices(self) -> np.ndarray:
        """(k·r, n) in the user's units. Row `i·r + j` is vertex j of cluster i."""
        return self.restore_units.call(self.decoder.vertices.value).numpy()

    def encode(self, snapshots: Any, *, refine: bool = False) -> Any:
        """States (T, n) to latent coordinates ρ (T, r) on the simplex.

        With `refine`, each code then descends on its own reconstruction error, which never grows.
        """
        if refine:
            data = self.as_snapshots(snapshots)
            frame = Frame(self.vertices, data.mass)
            points, _ = frame.project(data.values)
            latent = refine_latent(self.clustering, self.encode(data), frame.coordinates, points)
            return shaped_like(snapshots, latent)
        if isinstance(snapshots, Snapshots):
            samples = samplers.sample(self.sampler, self.as_snapshots(snapshots).values)
            return self._encode_sample_rows.in_batches(samples)
        return self._encode_rows(snapshots)

    def cluster(self, latent: Any) -> Any:
        """Latent coordinates (T, r) to memberships α (T, k) on the simplex."""
        return self._cluster_rows(latent)

    def coefficients(self, snapshots: Any) -> Any:
        """States (T, n) to the convex coefficients α ⊗ ρ (T, k·r) of the vertices, cluster-major."""
        return self._coefficient_rows(self.encode(snapshots))

    def decode(self, latent: Any) -> Any:
        """Latent coordinates (T, r) to states (T, n)."""
        return self._decode_rows(latent)

    def project(self, snapshots: Any) -> np.ndarray:
        """The convex coefficients (T, k·r) of the nearest point of the polytope to each state, in float64."""
        coefficients, _ = best_approximation(self.vertices, self.as_snapshots(snapshots))
        return shaped_like(snapshots, coefficients)

    def novelty(self, states: Any) -> np.ndarray:
        """States (T, n) to a number each. Above 1, a state is beyond what the model was trained on."""
        if self.baseline is None:
            raise InputError("the model has no training set to compare with; build it with from_snapshots")
        if isinstance(states, np.ndarray) and states.shape == (0, self.state_size):
            return np.empty(0)
        return shaped_like(states, self.baseline.novelty(self.as_snapshots(states).values))

    def count_weights(self) -> tuple[int, int]:
        """The weights in use: of the encoder with its modes, and of the decoder with the clustering."""
        shortcut = networks.shortcut_of(self.encoder)
        unused = 0 if shortcut is None or shortcut.is_open else shortcut.count_params()
        if not networks.uses_body(self.encoder):
            unused += networks.body_of(self.encoder).count_params()
        dense_layers = self.clustering.layers[1:] if self.n_clusters > 1 else []
        return (
            self.sampler.count_params() + self.encoder.count_params() - unused,
            self.decoder.count_params() + sum(layer.count_params() for layer in dense_layers),
        )

    def as_snapshots(self, values: Any) -> Snapshots:
        """An array of states as snapshots on the model's domain. Snapshots are only checked."""
        return as_snapshots(values, self.state_size, self.domain)
