"""A trained model as a SavedModel and TFLite files, which run without this package."""

from keras_pae.export.exporter import export_model

__all__ = ["export_model"]
