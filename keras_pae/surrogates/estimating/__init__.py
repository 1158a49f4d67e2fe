"""The parts of an `Estimator`: its regression, its error model, and how they are fitted."""
