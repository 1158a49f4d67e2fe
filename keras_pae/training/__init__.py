"""The paper's three training stages. Each is one call of `keras.Model.fit`."""

from keras_pae.training.recipe import Recipe
from keras_pae.training.stages import fine_tune, fit_cae, fit_clusters, fit_stages

__all__ = ["Recipe", "fine_tune", "fit_cae", "fit_clusters", "fit_stages"]
