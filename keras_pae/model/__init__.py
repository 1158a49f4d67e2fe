"""The polytopic autoencoder: its equations, its networks, how it is sized from data, and how it is stored."""

from keras_pae.model.autoencoder import PolytopicAutoencoder

__all__ = ["PolytopicAutoencoder"]
