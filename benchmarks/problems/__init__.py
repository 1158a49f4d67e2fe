"""The suite's problems, which generate themselves.

Defaults are developed on those with `development=True`. The others are only ever reported.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from keras_pae import Snapshots, flows, load_snapshots
from problems import ensembles, oscillations, sweeps, waves
from problems.splits import blocks, inner_points, later_periods, whole_runs


@dataclass(frozen=True)
class Problem:
    """Snapshots, and how a model of them is judged.

    Attributes:
        kind: What it stands for, in a few words.
        generate: Computes the snapshots.
        test_mask: Marks the snapshots that no method may see.
        development: Whether defaults may be chosen on it.
        pooled: Whether the pooled error judges it. The mean relative error means nothing near a zero state.
    """

    kind: str
    generate: Callable[[], Snapshots]
    test_mask: Callable[[Snapshots], np.ndarray]
    development: bool = False
    pooled: bool = False

    def snapshots(self, cache: Path) -> Snapshots:
        """The snapshots, which are computed only if the file `cache` does not hold them yet."""
        if not cache.exists():
            cache.parent.mkdir(parents=True, exist_ok=True)
            self.generate().save(cache)
        return load_snapshots(cache)

    def split(self, data: Snapshots) -> tuple[Snapshots, Snapshots]:
        """The training set and the test set."""
        test = self.test_mask(data)
        return data[np.flatnonzero(~test)], data[np.flatnonzero(test)]


def from_file(path: Path, development: bool = False) -> Problem:
    """Anything that `load_snapshots` reads, split by blocks."""
    return Problem("a file", partial(load_snapshots, path), blocks, development)


PROBLEMS = {
    "transport": Problem("pure transport", waves.transport, later_periods, development=True),
    "swaying_plume": Problem("quasi-periodic", oscillations.swaying_plume, later_periods, development=True),
    "neuron": Problem("relaxation oscillation", oscillations.neuron, blocks, development=True),
    "wind_sweep": Problem("sweep of 1 parameter", sweeps.wind_sweep, inner_points, development=True),
    "thermal_block": Problem("sweep of 4 parameters", sweeps.thermal_block, inner_points, development=True),
    "burgers_runs": Problem(
        "runs at 2 parameters", ensembles.burgers_runs, partial(whole_runs, [9, 10, 11]), development=True
    ),
    "dying_vortices": Problem(
        "decay to rest", ensembles.dying_vortices, partial(whole_runs, [2, 4]), development=True, pooled=True
    ),
    "kuramoto_sivashinsky": Problem("chaos", oscillations.kuramoto_sivashinsky, blocks, development=True),
    "noisy_reaction": Problem("5 % noise", oscillations.noisy_reaction, later_periods, development=True),
    "wake": Problem(
        "cylinder wake", partial(flows.simulate, "single", resolution="coarse"), blocks, development=True
    ),
    "shock_tube": Problem("shock", waves.shock_tube, blocks),
    "spiral": Problem("limit cycle", oscillations.spiral, later_periods),
    "forced_reactor": Problem("runs with an input", ensembles.forced_reactor, partial(whole_runs, [3])),
    "shrinking_grain": Problem("25 snapshots", waves.shrinking_grain, blocks),
    "moving_torch": Problem("3-D field", waves.moving_torch, blocks),
}
