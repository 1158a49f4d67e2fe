"""A self-contained HTML report of a trained model, and each of its figures as a matplotlib `Figure`."""

from keras_pae.report.curves import plot_activation, plot_errors, plot_history, plot_latent
from keras_pae.report.fields import plot_fields, plot_vertices
from keras_pae.report.page import write_report
from keras_pae.report.simplex import plot_simplex

__all__ = [
    "plot_activation",
    "plot_errors",
    "plot_fields",
    "plot_history",
    "plot_latent",
    "plot_simplex",
    "plot_vertices",
    "write_report",
]
