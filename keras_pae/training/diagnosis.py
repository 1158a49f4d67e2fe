"""What the user should know about a training set. `points` are span coordinates, and `runs` their rows."""

import numpy as np
from sklearn.metrics import pairwise_distances_argmin_min

from keras_pae.analysis.measures import mean_error, relative
from keras_pae.analysis.outliers import outlier_warning
from keras_pae.analysis.precision import float32_warning
from keras_pae.analysis.span import Span
from keras_pae.data import Snapshots
from keras_pae.data.splits import run_rows
from keras_pae.training.recipe import Recipe

LEADING_MODES = 16  # distances are taken in this many POD coordinates
LEAST_SNAPSHOTS = 20

PART = 0.15  # of a run: its start, its end, and what comes just before the end
STILL_MOVING = 0.3  # the radius of the end, over that of the run
REPEATING = 0.3  # the gap between the end and what came before, over the radius of the end
LEFT_BEHIND = 3  # the gap between the start and the end, over that gap
LEAST_DEPARTURE = 0.2  # and beyond that, over the radius of the end

LAST_PART = 0.1
NEW_GROUND = 0.02  # how far the last snapshot lies from all before the last part, over the data's radius


def notes_on(train: Snapshots, span: Span, recipe: Recipe) -> list[str]:
    notes = list(filter(None, [float32_warning(span), outlier_warning(train, span)]))
    points, runs = span.coordinates[:, :LEADING_MODES], run_rows(train)
    settling = [settles(points[rows], None if train.times is None else train.times[rows]) for rows in runs]
    if recipe.recency:
        notes.append("recency: late snapshots count more, at the cost of the early ones")
    elif recipe.recency is None and np.mean(settling) >= 0.5:
        notes.append(
            "the trajectory settles into a repeating motion: "
            "if that matters more than the transient, pass --recency (recency=True)"
        )
    if drifts(points, runs):
        notes.append("the data ends while still moving to new states: later ones may leave the polytope")
    if recipe.fast and span.truncated:
        dropped = 100 * mean_error(relative(span.outside, span.norms))
        notes.append(f"the span is truncated to {span.rank} modes, which drops {dropped:.2g} % of the state")
    return notes


def settles(points: np.ndarray, times: np.ndarray | None) -> bool:
    """Whether one run leaves its start for good, and then keeps repeating a motion."""
    in_order = times is None or (np.diff(times) > 0).all()
    if len(points) < 2 * LEAST_SNAPSHOTS or not in_order:
        return False
    part = round(PART * len(points))
    start, before, end = points[:part], points[-2 * part : -part], points[-part:]
    motion, returned = _radius(end), _gap(end, before)
    still_moves = motion > STILL_MOVING * _radius(points)
    repeats = returned < REPEATING * motion
    has_left = _gap(start, end) > LEFT_BEHIND * returned + LEAST_DEPARTURE * motion
    return bool(still_moves and repeats and has_left)


def drifts(points: np.ndarray, runs: list[np.ndarray]) -> bool:
    """Whether most runs end heading for new states, rather than for ones that any run has visited."""
    drifting = []
    for rows in runs:
        if len(rows) < LEAST_SNAPSHOTS:
            continue
        cut = round((1 - LAST_PART) * len(rows))
        others = np.delete(np.arange(len(points)), rows[cut:])
        nearest, gaps = pairwise_distances_argmin_min(points[rows[cut:]], points[others])
        moves_on = np.all(others[nearest] == rows[cut - 1])
        drifting.append(bool(moves_on and gaps[-1] > NEW_GROUND * _radius(points)))
    return 2 * sum(drifting) > len(drifting)


def _gap(points: np.ndarray, others: np.ndarray) -> float:
    return float(np.median(pairwise_distances_argmin_min(points, others)[1]))


def _radius(points: np.ndarray) -> float:
    return float(np.sqrt(points.var(axis=0).sum()))
