"""What the report of an estimator holds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure

from keras_pae.analysis.measures import mean_error, relative
from keras_pae.data import Snapshots
from keras_pae.evaluation.verdict import percent

if TYPE_CHECKING:
    from keras_pae.surrogates import Estimator


def contents(estimator: Estimator, train: Snapshots, test: Snapshots | None) -> tuple[dict[str, Any], Figure]:
    """The values of the template `estimator.html`, and its figure."""
    # These start TensorFlow, which importing the report must not.
    from keras_pae.report.surrogates import plot_estimates
    from keras_pae.surrogates.estimating.rivals import compare_estimates

    sets = {"training": train} | ({"test": test} if test is not None and len(test) else {})
    results = [estimator.evaluation_on(data) for data in sets.values()]
    *_, data = sets.values()
    comparison = compare_estimates(estimator, train, data, results[-1].coefficients)
    rival, cells = comparison.names[1], [result.rows() for result in results]
    values = {
        "n_vertices": results[-1].coefficients.shape[1],
        "inputs": estimator.list_inputs(),
        "judged": results[-1],
        "rival": rival[0].upper() + rival[1:],
        "rival_error": percent(mean_error(relative(comparison.errors[rival], comparison.norms))),
        "columns": list(sets),
        "table": {label: [column.get(label, "") for column in cells] for label in cells[-1]},
    }
    return values, plot_estimates(estimator, data, comparison)
