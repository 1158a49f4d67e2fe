"""The polytopic autoencoder."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from keras_pae._support.checks import finite_rows, whole, within
from keras_pae._support.files import atomic
from keras_pae.analysis import best_approximation
from keras_pae.analysis.baseline import Baseline
from keras_pae.analysis.frame import Frame
from keras_pae.analysis.span import span_of
from keras_pae.data import Domain, Snapshots
from keras_pae.errors import DivergenceError, InputError
from keras_pae.layers import KroneckerConvexDecoder, SparseInterpolation
from keras_pae.layers.kronecker_convex_decoder import kronecker
from keras_pae.layers.standardization import Standardization
from keras_pae.model import networks, samplers
from keras_pae.model.refine import refine_latent

FORMAT_VERSION = 1
BATCH_SIZE = 128


@keras.saving.register_keras_serializable("keras_pae")
class PolytopicAutoencoder(keras.Model):
    """Reconstructs a state v as `(α ⊗ ρ) @ vertices`, where ρ = encode(v) and α = cluster(ρ).

    Build it with `from_snapshots`. States are in the user's units throughout. `encode`, `cluster`,
    `coefficients` and `decode` turn arrays into arrays, and tensors into differentiable tensors.

    Attributes:
        latent_dim: r.
        n_clusters: k. With k = 1 the model is the paper's CAE.
        state_size: n.
        domain: The mesh, layout and mass matrix of the training data.
        stage: How many of the three training stages are done.
        notes: What training decided about the data, in words.
        centroids: (k, r) the k-means centroids of the second stage, as a weight.

    Example:
        >>> data = Snapshots(np.random.default_rng(0).random((20, 50)))
        >>> PolytopicAutoencoder.from_snapshots(data, latent_dim=3, n_clusters=5).vertices.shape
        (15, 50)
    """

    def __init__(
        self,
        sampler: samplers.Sampler,
        latent_dim: int,
        n_clusters: int,
        depth: int,
        width: float = 1.0,
        stem_stride: int = 2,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.supports_jit = False  # XLA has no sparse product for the loss, and slows these convolutions
        self.latent_dim, self.n_clusters = _check_sizes(latent_dim, n_clusters)
        self.state_size = sampler.input_spec.axes[-1]
        self.depth = whole("depth", depth, 1)
        self.width = within("width", width, 0, open_low=True)
        self.stem_stride = whole("stem_stride", stem_stride, 1)
        self.domain: Domain | None = None
        self.baseline: Baseline | None = None
        self.stage = 0
        self.notes: tuple[str, ...] = ()

        shape = sampler.sample_shape
        self.sampler = sampler
        self.standardize = Standardization(name="standardize")
        if isinstance(sampler, SparseInterpolation):
            within("the depth of the convolutional encoder", depth, 1, len(networks.BLOCKS))
            self.encoder = networks.conv_encoder(shape, self.latent_dim, depth, width, stem_stride)
        else:
            self.encoder = networks.modal_encoder(shape, self.latent_dim, depth, width)
        self.clustering = networks.clustering_network(self.latent_dim, self.n_clusters)
        self.decoder = KroneckerConvexDecoder(self.state_size, name="decoder")
        self.restore_units = Standardization(invert=True, name="restore_units")
        self.centroids = self.add_weight(
            shape=(self.n_clusters, self.latent_dim), initializer="zeros", trainable=False, name="centroids"
        )
        self.sampler.build((None, self.state_size))
        self.standardize.build((None, *shape))
        self.decoder.build([(None, self.n_clusters), (None, self.latent_dim)])
        self.restore_units.build((None, self.state_size))
        self.built = True
        self._graphs = _Graphs()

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
    ) -> PolytopicAutoencoder:
        """An untrained model that is sized, centred and scaled for these training snapshots.

        Args:
            snapshots: The training set.
            latent_dim: r, at least 2. The coordinates sum to one, so r - 1 of them are free.
            n_clusters: k.
            encoder: "conv" or "modal". None is "conv" wherever the data can be put on a 1-D or 2-D grid.
            depth: Inverted residual blocks, or hidden layers of the modal encoder. None is 4 or 2.
                The paper's encoders of 14 and 26 convolutions have depths 4 and 8.
            width: A factor on the encoder's channels or units.
            grid_shape: (H, W) of an even grid. None is a small grid that is dense where the data varies.
            stem_stride: The stride of the first convolution, which is 1 in the paper.
        """
        train = snapshots if isinstance(snapshots, Snapshots) else Snapshots(snapshots)
        _check_sizes(latent_dim, n_clusters)
        if encoder not in (None, "conv", "modal"):
            raise InputError(f'encoder must be "conv" or "modal", but is {encoder!r}')
        check_training_set(train, n_clusters)
        sampler = None
        if encoder != "modal":
            try:
                sampler = samplers.grid_sampler(train, grid_shape)
            except InputError:
                if encoder == "conv" or grid_shape is not None:
                    raise
        if depth is None:
            depth = 2 if sampler is None else 4
        sampler = sampler or samplers.modal_sampler(train, latent_dim)
        model = cls(sampler, latent_dim, n_clusters, depth, width, stem_stride)
        model._adapt(train)
        return model

    @property
    def encoder_kind(self) -> str:
        """Either "conv" or "modal"."""
        return "conv" if isinstance(self.sampler, SparseInterpolation) else "modal"

    @property
    def vertices(self) -> np.ndarray:
        """(k·r, n) in the user's units. Row `i·r + j` is vertex j of cluster i."""
        return self.restore_units.call(self.decoder.vertices.value).numpy()

    def call(self, inputs: Any) -> Any:
        return self._decode(self._encode(inputs))

    def encode(self, snapshots: Any, *, refine: bool = False) -> Any:
        """States (T, n) to latent coordinates ρ (T, r) on the simplex.

        With `refine`, each code then descends on its own reconstruction error, which never grows.
        """
        if refine:
            data = self.as_snapshots(snapshots)
            frame = Frame(self.vertices, data.mass)
            latent = refine_latent(
                self.clustering, self.encode(data), frame.coordinates, frame.project(data.values)[0]
            )
            return latent if isinstance(snapshots, Snapshots) or np.ndim(snapshots) == 2 else latent[0]
        if isinstance(snapshots, Snapshots):
            samples = samplers.sample(self.sampler, self.as_snapshots(snapshots))
            return self._graphs.run(self._encode_samples, samples)
        return self._apply(self._encode, "snapshots", snapshots, self.state_size)

    def cluster(self, latent: Any) -> Any:
        """Latent coordinates (T, r) to memberships α (T, k) on the simplex."""
        return self._apply(self._cluster, "latent", latent, self.latent_dim)

    def coefficients(self, snapshots: Any) -> Any:
        """States (T, n) to the convex coefficients α ⊗ ρ (T, k·r) of the vertices, cluster-major."""
        return self._apply(self._coefficients, "latent", self.encode(snapshots), self.latent_dim)

    def decode(self, latent: Any) -> Any:
        """Latent coordinates (T, r) to states (T, n)."""
        return self._apply(self._decode, "latent", latent, self.latent_dim)

    def project(self, snapshots: Any) -> np.ndarray:
        """The convex coefficients (T, k·r) of the nearest point of the polytope to each state, in float64."""
        coefficients = best_approximation(self.vertices, self.as_snapshots(snapshots))[0]
        return (
            coefficients if isinstance(snapshots, Snapshots) or np.ndim(snapshots) == 2 else coefficients[0]
        )

    def count_weights(self) -> tuple[int, int]:
        """The weights of the encoder (with the modal one's modes), and of the decoder with the clustering."""
        clustering = sum(
            int(np.prod(w.shape)) for w in self.clustering.trainable_weights if self.n_clusters > 1
        )
        return (
            self.encoder.count_params() + self.sampler.count_params(),
            self.decoder.count_params() + clustering,
        )

    def save(self, filepath: Any, overwrite: bool = True, **kwargs: Any) -> None:
        """Write a `.keras` file, whole or not at all."""
        if not all(np.isfinite(weight).all() for weight in self.get_weights()):
            raise DivergenceError("the model has weights that are not finite, so it was not saved")
        if not overwrite or "://" in str(filepath):
            super().save(filepath, overwrite, **kwargs)
            return
        with atomic(filepath) as scratch:
            super().save(scratch, **kwargs)

    def load_weights(self, *args: Any, **kwargs: Any) -> None:
        super().load_weights(*args, **kwargs)
        if self.centroids.numpy().any():  # a weights file has no stage, but must not be trained from scratch
            self.stage = max(self.stage, 2)

    def get_config(self) -> dict[str, Any]:
        sizes = {
            key: getattr(self, key) for key in ("latent_dim", "n_clusters", "depth", "width", "stem_stride")
        }
        sampler = keras.saving.serialize_keras_object(self.sampler)
        return keras.Layer.get_config(self) | sizes | {"format_version": FORMAT_VERSION, "sampler": sampler}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> PolytopicAutoencoder:
        config = dict(config)
        check_format_version(config.pop("format_version"))
        return cls(**config | {"sampler": keras.saving.deserialize_keras_object(config["sampler"])})

    def save_assets(self, dir_path: str) -> None:
        folder = Path(dir_path)
        (folder / "training.json").write_text(json.dumps({"stage": self.stage, "notes": self.notes}))
        if self.domain is not None and self.baseline is not None:
            self.domain.save(folder / "domain.npz")
            self.baseline.save(folder / "baseline.npz")

    def load_assets(self, dir_path: str | None) -> None:
        if dir_path is None:
            return
        folder = Path(dir_path)
        training = json.loads((folder / "training.json").read_text())
        self.stage, self.notes = training["stage"], tuple(training["notes"])
        if (folder / "domain.npz").exists():
            self.domain = Domain.load(folder / "domain.npz")
            self.baseline = Baseline.load(folder / "baseline.npz", self.domain.mass)

    def _adapt(self, train: Snapshots) -> None:
        """Take the units of the training set."""
        span, samples = span_of(train), samplers.sample(self.sampler, train)
        mean = samples.mean(axis=0, dtype=float)
        factors = np.ones(samples.shape[-1])
        if self.encoder_kind == "conv" and train.domain.weights is not None:
            factors = np.asarray(train.domain.weights)
        variances = np.mean(((samples - mean) * factors) ** 2, axis=0)
        size = np.sqrt(variances.mean() if self.encoder_kind == "conv" else variances.max())
        scale = np.sqrt(np.mean(span.distances**2) / train.mass.diagonal().sum())
        if not (min(size, scale) > 1e-30 and max(size, scale, np.abs(span.mean).max()) < 1e30):
            raise InputError(
                f"the snapshots vary by about {scale:.0e}, which float32 cannot resolve; rescale them"
            )
        self.standardize.set_weights([mean, size / factors])
        self.restore_units.set_weights([span.mean, scale])
        self.domain, self.baseline = train.domain, Baseline.of(span, self.latent_dim)

    def _encode(self, states: Any) -> Any:
        return self._encode_samples(self.sampler(states))

    def _encode_samples(self, samples: Any) -> Any:
        return self.encoder(self.standardize(samples))

    def _cluster(self, latent: Any) -> Any:
        return self.clustering(latent)

    def _coefficients(self, latent: Any) -> Any:
        return kronecker(self.clustering(latent), latent)

    def _decode(self, latent: Any) -> Any:
        return self.restore_units(self.decoder([self.clustering(latent), latent]))

    def _apply(self, function: Callable[[Any], Any], name: str, values: Any, width: int) -> Any:
        if tf.is_tensor(values) or isinstance(values, keras.KerasTensor):
            return function(keras.ops.cast(values, self.compute_dtype))
        array = finite_rows(name, values, width)
        return (
            self._graphs.run(function, array)
            if array.ndim == 2
            else self._graphs.run(function, array[None])[0]
        )

    def as_snapshots(self, values: Any) -> Snapshots:
        if not isinstance(values, Snapshots):
            array = np.atleast_2d(finite_rows("snapshots", values, self.state_size))
            values = Snapshots(array)
            values.domain = self.domain or values.domain
        if values.domain.size != self.state_size:
            raise InputError(
                f"the snapshots have {values.domain.size} values each, but the model takes {self.state_size}"
            )
        known, given = self.domain, values.domain
        if (
            known is not None
            and min(known.n_components, given.n_components) > 1
            and known.layout != given.layout
        ):
            raise InputError(f"the snapshots are {given.layout}, but the model takes {known.layout} ones")
        return values


def check_training_set(train: Snapshots, n_clusters: int) -> None:
    if len(train) < 2:
        raise InputError(f"training needs at least 2 snapshots, but there are {len(train)}")
    if n_clusters > len(train):
        raise InputError(f"n_clusters (-k) is {n_clusters}, more than the {len(train)} training snapshots")
    if span_of(train).rank == 0:
        raise InputError(
            f"the {len(train)} training snapshots are constant (all the same), so there is nothing to learn"
        )


def check_format_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"the model has a newer format (version {version}) than this release reads "
            f"(version {FORMAT_VERSION}); upgrade keras-pae"
        )


def _check_sizes(latent_dim: int, n_clusters: int) -> tuple[int, int]:
    return whole("latent_dim (-r)", latent_dim, 2), whole("n_clusters (-k)", n_clusters, 1)


class _Graphs:
    """Runs a model's methods on arrays, in batches, through graphs that are traced once."""

    def __init__(self) -> None:
        self._traced: dict[str, Any] = {}

    def run(self, function: Callable[[Any], Any], array: np.ndarray) -> np.ndarray:
        if function.__name__ not in self._traced:
            spec = tf.TensorSpec((None, *array.shape[1:]), tf.float32)
            self._traced[function.__name__] = tf.function(function, autograph=False).get_concrete_function(
                spec
            )
        graph = self._traced[function.__name__]
        if not len(array):
            return np.empty((0, graph.structured_outputs.shape[-1]), np.float32)
        with np.errstate(over="ignore"):  # the samplers cut off what does not fit float32
            batches = (
                array[i : i + BATCH_SIZE].astype(np.float32, copy=False)
                for i in range(0, len(array), BATCH_SIZE)
            )
            return np.concatenate([graph(tf.constant(batch)).numpy() for batch in batches])
