"""One random data set, saved in many layouts, must come back as the same array."""

import csv
from dataclasses import dataclass

import h5py
import meshio
import netCDF4
import numpy as np
import openpyxl
import pytest
import scipy.io

from keras_pae.data import load_snapshots


@dataclass
class Sweep:
    """A vector field (runs, times, ny, nx, 2), and the random choices of names and orders."""

    random: np.random.Generator
    mu: np.ndarray
    t: np.ndarray
    x: np.ndarray
    y: np.ndarray
    values: np.ndarray

    @classmethod
    def draw(cls, seed):
        random = np.random.default_rng(seed)
        n_runs = random.integers(1, 4)
        n_times, ny, nx = random.choice(np.arange(5, 10), 3, replace=False)
        mu, t, y, x = (np.cumsum(random.integers(1, 9, n)) / 8 - 1 for n in (n_runs, n_times, ny, nx))
        return cls(random, mu + 2, t, x, y, random.integers(-9999, 9999, (n_runs, n_times, ny, nx, 2)) / 64)

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    def shuffled(self, items):
        return [items[i] for i in self.random.permutation(len(items))]

    @property
    def nodes(self):
        return np.stack(np.meshgrid(self.x, self.y), axis=-1).reshape(-1, 2)

    def columns(self):
        """The long table, with names as various programs have them."""
        mu, t, y, x = (axis.ravel() for axis in np.meshgrid(self.mu, self.t, self.y, self.x, indexing="ij"))
        axes = self.pick(("x", "y"), ("X [mm]", "Y [mm]"), ("Points:0", "Points:1"), ("lon", "lat"))
        fields = self.pick(("u", "v"), ("U:0", "U:1"), ("u1", "u2"), ("x-velocity", "y-velocity"))
        titles = (self.pick("mu", "Re"), self.pick("t", "T", "Time", "time (s)"), *axes, *fields)
        return dict(zip(titles, (mu, t, x, y, *self.values.reshape(-1, 2).T), strict=True))

    def write(self, path, columns):
        titles = self.shuffled(list(columns))
        rows = [titles, *self.shuffled(np.column_stack([columns[title] for title in titles]).tolist())]
        path.parent.mkdir(exist_ok=True)
        if path.suffix == ".xlsx":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
        else:
            with path.open("w", newline="") as stream:
                csv.writer(stream, delimiter=self.pick(",", ";", "\t")).writerows(rows)


def long_table(data, folder):
    data.write(folder / data.pick("a.csv", "a.xlsx"), data.columns())


def long_table_a_run(data, folder):
    (_, mu), *rest = data.columns().items()
    for value in data.mu:
        data.write(folder / f"mu={value}.csv", {title: values[mu == value] for title, values in rest})


def table_a_snapshot(data, folder):
    columns = data.columns()
    mu, t, *_ = columns.values()
    for number, (value, time) in enumerate(
        data.shuffled([(value, time) for value in data.mu for time in data.t])
    ):
        data.write(
            folder / f"{number}.csv", {title: v[(mu == value) & (t == time)] for title, v in columns.items()}
        )


def column_a_snapshot(data, folder):
    columns = dict(zip("xy", data.nodes.T, strict=True))
    for run, step, part in np.ndindex(len(data.mu), len(data.t), 2):
        columns[f"{'uv'[part]} (m/s) @ t={data.t[step]}, mu={data.mu[run]}"] = data.values[
            run, step, ..., part
        ].ravel()
    data.write(folder / "a.csv", columns)


def arrays(data, folder):
    order = data.pick((0, 1, 2, 3), (0, 2, 3, 1), (3, 2, 1, 0))
    u, v = (part.transpose(order) for part in np.moveaxis(data.values, -1, 0))
    named = {"u": u, "v": v, "t": data.t, "x": data.x, "y": data.y, "mu": data.mu}
    data.pick(
        lambda: np.savez(folder / "a.npz", **named), lambda: scipy.io.savemat(folder / "a.mat", named)
    )()


def named_dimensions(data, folder):
    ticks = {"mu": data.mu, "time": data.t, "y": data.y, "x": data.x, "component": [0, 1]}
    order = data.random.permutation(5)
    with netCDF4.Dataset(folder / "a.nc", "w") as file:
        for name, values in ticks.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file.createVariable("q", "f8", [list(ticks)[axis] for axis in order])[:] = data.values.transpose(
            order
        )


def group_a_snapshot(data, folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file["nodes"] = data.nodes
        for number, (run, step) in enumerate(data.shuffled(list(np.ndindex(data.values.shape[:2])))):
            group = file.create_group(f"state_{number}")
            group["q"] = data.values[run, step].reshape(-1, 2)
            group.attrs.update(time=data.t[step], mu=data.mu[run])


def mesh_a_snapshot(data, folder):
    points = np.pad(data.nodes, ((0, 0), (0, 1)))
    cells = [("vertex", np.arange(len(points))[:, None])]
    for run, step in np.ndindex(data.values.shape[:2]):
        path = folder / f"mu={data.mu[run]}" / f"t_{data.t[step]}.vtu"
        path.parent.mkdir(exist_ok=True)
        meshio.write_points_cells(path, points, cells, {"q": data.values[run, step].reshape(-1, 2)})


LAYOUTS = [
    long_table,
    long_table_a_run,
    table_a_snapshot,
    column_a_snapshot,
    arrays,
    named_dimensions,
    group_a_snapshot,
    mesh_a_snapshot,
]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("seed", range(6))
def test_every_layout_gives_the_same_array(tmp_path, seed, layout):
    sweep = Sweep.draw(seed)
    layout(sweep, tmp_path)
    data = load_snapshots(tmp_path)
    n_runs, n_times = sweep.values.shape[:2]
    np.testing.assert_array_equal(data.times, np.tile(sweep.t, n_runs))
    rows = np.arange(n_times)
    if n_runs > 1:
        rows = np.argsort(data.parameters[:, 0], kind="stable")
        np.testing.assert_array_equal(data.parameters[rows, 0], sweep.mu.repeat(n_times))
        assert len(set(data.runs)) == len(set(data.runs[::n_times])) == n_runs
    points = np.lexsort(data.nodes.T)
    np.testing.assert_array_equal(data.nodes[points], sweep.nodes)
    fields = data.domain.fields(data.values)[rows][:, points]
    np.testing.assert_array_equal(fields, sweep.values.reshape(fields.shape))
