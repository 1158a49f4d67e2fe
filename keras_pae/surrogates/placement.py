"""Where sensors might go. Each method proposes a set, and validation decides between them."""

from typing import Any

import numpy as np

from keras_pae.analysis import passes
from keras_pae.data import Domain, Snapshots
from keras_pae.errors import InputError
from keras_pae.surrogates.reduced import Reduced
from keras_pae.surrogates.sampling import CONSTANT, deviations, thin

FAINT = 0.05  # of the largest deviation of its component: a weaker signal would drown in a real probe's noise
LEAST_NOISE = 0.01  # placement assumes this much, so that it never leans on a tiny difference of readings
N_CANDIDATES = 160  # places that the nonlinear method tries for each sensor
N_STATES = 300  # states whose pairs it compares
MOST_NONLINEAR = 8  # more sensors than this tell all states apart wherever they are
BLUR = 0.1  # in deviations: readings closer than this count as alike, even without noise
RANK_TOLERANCE = 1e-6  # on singular values


def propose(train: Snapshots, reduced: Reduced, count: int, noise: float, region: Any) -> list[np.ndarray]:
    """Sets of `count` indices into a state, within the region."""
    inside = region_mask(region, train.domain)
    mean, deviation = _moments(train)
    allowed = _eligible(deviation, inside, train.domain, count)
    modes, scales = _temporal_modes(reduced.coordinates)
    covariances = passes.combine(modes.T / len(train), train.values, mean)[:, allowed]
    noise = max(noise, LEAST_NOISE)
    linear = _most_informative(covariances / deviation[allowed], scales, count, noise)
    if count > MOST_NONLINEAR or count == len(allowed):
        return [allowed[linear]]
    drawn = np.random.default_rng(0).permutation(len(allowed))[:N_CANDIDATES]
    candidates = allowed[np.union1d(linear, drawn)]
    rows = thin(len(train), N_STATES)
    readings = read(train, candidates)[rows]
    return [allowed[linear], candidates[_least_confusing(readings, reduced.coordinates[rows], count, noise)]]


def read(data: Snapshots, sensors: np.ndarray) -> np.ndarray:
    """The readings (T, sensors), taken a block of snapshots at a time."""
    return passes.map_blocks(_columns, data.values, sensors)


def locate(domain: Domain, sensors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The node and the component of each index into a state."""
    return np.divmod(np.argsort(domain.index, axis=None)[sensors], domain.n_components)


def describe(domain: Domain | None, sensors: np.ndarray) -> list[str]:
    """A line for each sensor: its index, and its component and place as far as the domain tells them."""
    lines = [f"sensor {number}: index {index}" for number, index in enumerate(sensors)]
    if domain is not None:
        for number, (node, component) in enumerate(zip(*locate(domain, sensors), strict=True)):
            lines[number] += f", {domain.component_names[component]}"
            if domain.nodes is not None:
                lines[number] += f" at ({', '.join(f'{value:.5g}' for value in domain.nodes[node])})"
    return lines


def check_indices(name: str, values: Any, size: int) -> np.ndarray:
    """Indices into a state of this size, as a 1-D array."""
    indices = np.asarray(values)
    if indices.ndim != 1 or not len(indices) or indices.dtype.kind not in "iu":
        raise InputError(
            f"{name} must list whole numbers, the indices into a state, but has shape {indices.shape} "
            f"and type {indices.dtype}"
        )
    beyond = indices[(indices < -size) | (indices >= size)]
    if len(beyond):
        raise InputError(f"{name} has the index {beyond[0]}, but a state has only {size} values")
    return indices.astype(int) % size


def _columns(block: np.ndarray, sensors: np.ndarray) -> np.ndarray:
    return block[:, sensors]


def _moments(train: Snapshots) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the deviation of each value of a state. Rounding does not count as deviation."""
    average = np.full((1, len(train)), 1 / len(train))
    mean = passes.combine(average, train.values)[0]
    deviation = np.sqrt(passes.combine(average, train.values, mean, power=2)[0])
    return mean, np.where(deviation > CONSTANT * np.abs(mean), deviation, 0.0)


def _temporal_modes(coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Uncorrelated signals (T, d) of unit variance that make up the states, and their sizes (d,)."""
    modes, scales, _ = np.linalg.svd(coordinates - coordinates.mean(axis=0), full_matrices=False)
    kept = scales > RANK_TOLERANCE * scales[0]
    return modes[:, kept] * np.sqrt(len(modes)), scales[kept]


def region_mask(region: Any, domain: Domain) -> np.ndarray:
    """(n,) from a mask over a state's values or over the nodes, or from indices."""
    if region is None:
        return np.ones(domain.size, bool)
    region, mask = np.asarray(region), np.zeros(domain.size, bool)
    if region.dtype != bool:
        mask[check_indices("region", region, domain.size)] = True
    elif region.shape == mask.shape:
        mask = region
    elif region.shape == domain.index.shape[:1]:
        mask[domain.index[region]] = True
    else:
        raise InputError(
            f"region must have an entry for each of the {len(domain.index)} nodes, or for each of the "
            f"{domain.size} values of a state, but has shape {region.shape}"
        )
    return mask


def _eligible(deviation: np.ndarray, region: np.ndarray, domain: Domain, count: int) -> np.ndarray:
    """The indices in the region with a clear signal or, if those are too few, with the clearest."""
    deviation = deviation * region
    varying = np.count_nonzero(deviation)
    if varying < count:
        place = "a state" if region.all() else "the region"
        raise InputError(f"{count} sensors were asked for, but only {varying} values of {place} ever change")
    strength = np.zeros(domain.size)
    for columns in domain.index.T:
        strength[columns] = deviation[columns] / (deviation[columns].max() or 1.0)
    return np.flatnonzero(strength >= min(FAINT, np.sort(strength)[-count]))


def _most_informative(loadings: np.ndarray, scales: np.ndarray, count: int, noise: float) -> np.ndarray:
    """Greedily, the sensor that most lowers the error of the best linear estimate (an A-optimal design).

    `loadings` (d, places) are the correlations of the readings with signals whose sizes are `scales`.
    """
    unexplained = np.maximum(1 - np.sum(loadings**2, axis=0), 0) + noise**2
    covariance = np.eye(len(scales))
    chosen: list[int] = []
    for _ in range(count):
        shared = covariance @ loadings
        variance = np.sum(loadings * shared, axis=0) + unexplained
        gains = scales**2 @ shared**2 / variance
        gains[chosen] = -1
        best = int(gains.argmax())
        chosen.append(best)
        covariance = covariance - np.outer(shared[:, best], shared[:, best]) / variance[best]
    return np.array(chosen)


def _least_confusing(readings: np.ndarray, states: np.ndarray, count: int, noise: float) -> np.ndarray:
    """Greedily, the sensor with which states that read alike lie closest; then each is chosen once more.

    Unlike a linear design, this sees that two sensors a quarter of a wavelength apart fix a phase.
    """
    first, second = np.triu_indices(len(states), 1)
    distances = np.linalg.norm(states[first] - states[second], axis=1).astype(np.float32)
    blur = 2 * np.hypot(noise, BLUR) * deviations(readings)
    centred = readings - readings.mean(axis=0)
    blurred = np.divide(centred, blur, out=0 * centred, where=blur > 0).T.astype(np.float32)
    likeness = np.array([np.exp(-((sensor[first] - sensor[second]) ** 2)) for sensor in blurred])
    chosen: list[int] = []
    for _ in range(2 * count):
        others = chosen[1:] if len(chosen) == count else chosen
        confusion = likeness @ (distances * likeness[others].prod(axis=0))
        confusion[others] = np.inf
        chosen = [*others, int(confusion.argmin())]
    return np.array(chosen)
