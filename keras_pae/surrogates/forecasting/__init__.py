"""A polytopic state-space model, and the forecaster and the observer that run it."""
