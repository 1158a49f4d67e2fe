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
        file: Where it is read from, if it does not generate itself.
    """

    kind: str
    generate: Callable[[], Snapshots]
    test_mask: Callable[[Snapshots], np.ndarray]
    development: bool = False
    pooled: bool = False
    file: Path | None = None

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
    return Problem("A file", partial(load_snapshots, path), blocks, development, file=path)


PROBLEMS = {
    "transport": Problem("Pure transport", waves.transport, later_periods, development=True),
    "swaying_plume": Problem("Quasi-periodic", oscillations.swaying_plume, later_periods, development=True),
    "neuron": Problem("Relaxation oscillation", oscillations.neuron, blocks, development=True),
    "wind_sweep": Problem("Sweep of 1 parameter", sweeps.wind_sweep, inner_points, development=True),
    "thermal_block": Problem("Sweep of 4 parameters", sweeps.thermal_block, inner_points, development=True),
    "heated_plate": Problem("Nonlinear sweep of 4", sweeps.heated_plate, inner_points, development=True),
    "moving_front": Problem("Sweep of a front", sweeps.moving_front, inner_points, development=True),
    "quenched_source": Problem("Sparse sweep of 2", sweeps.quenched_source, inner_points, development=True),
    "burgers_runs": Problem(
        "Runs at 2 parameters", ensembles.burgers_runs, partial(whole_runs, [9, 10, 11]), development=True
    ),
    "dying_vortices": Problem(
        "Decay to rest", ensembles.dying_vortices, partial(whole_runs, [2, 4]), development=True, pooled=True
    ),
    "kuramoto_sivashinsky": Problem("Chaos", oscillations.kuramoto_sivashinsky, blocks, development=True),
    "noisy_reaction": Problem(
        "Cycle with 5 % noise", oscillations.noisy_reaction, later_periods, development=True
    ),
    "wake": Problem(
        "Cylinder wake", partial(flows.simulate, "single", resolution="coarse"), blocks, development=True
    ),
    "shock_tube": Problem("Shock", waves.shock_tube, blocks),
    "spiral": Problem("Limit cycle", oscillations.spiral, later_periods),
    "forced_reactor": Problem("Runs with an input", ensembles.forced_reactor, partial(whole_runs, [3])),
    "shrinking_grain": Problem("25 snapshots", waves.shrinking_grain, blocks),
    "moving_torch": Problem("3-D field", waves.moving_torch, blocks),
    "cooled_channel": Problem("Sweep of 3 parameters", sweeps.cooled_channel, inner_points),
    "membrane": Problem("Sweep of 5 parameters", sweeps.membrane, inner_points),
}
