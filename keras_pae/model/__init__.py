"""The polytopic autoencoder: its equations, its networks, how it is sized from data, and how it is stored."""

from keras_pae.model.autoencoder import PolytopicAutoencoder, check_format_version, check_training_set

__all__ = ["PolytopicAutoencoder", "check_format_version", "check_training_set"]
