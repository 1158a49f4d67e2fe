import csv
import itertools
import os
import subprocess
import sys
from pathlib import Path

import meshio
import numpy as np
import pytest

from keras_pae.data import Snapshots, load_snapshots, read_table, write_states, write_table
from keras_pae.errors import InputError


@pytest.mark.parametrize("name", ["a.pvd", "a.xdmf"])
@pytest.mark.parametrize("kind", ["triangles", "points", "grid"])
def test_a_written_series_reads_back(flow, tmp_path, name, kind):
    values = flow.grid if kind == "grid" else flow.fields
    data = Snapshots(values, flow.nodes, flow.cells if kind == "triangles" else None, name='wind <"é">')
    write_states(tmp_path / name, data.values, data.domain, flow.times)
    again = load_snapshots(tmp_path / name)
    flow.check(again)
    np.testing.assert_array_equal(again.times, flow.times)
    assert again.domain.name == 'wind <"é">'


def test_masked_points_come_back_as_nan(flow, tmp_path):
    grid = flow.grid
    grid[:, 2, 3] = np.nan
    data = Snapshots(grid)
    write_states(tmp_path / "a.npy", data.values, data.domain)
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), grid.reshape(12, -1))
    write_states(tmp_path / "a.pvd", data.values, data.domain)
    mesh = meshio.read(tmp_path / "a_vtu" / "a_000004.vtu")
    np.testing.assert_array_equal(mesh.point_data["state"], np.pad(grid[4].reshape(63, 2), ((0, 0), (0, 1))))
    assert mesh.points[21].tolist() == [3, 2, 0] and len(mesh.cells_dict["quad"]) == 48


def test_a_shorter_series_replaces_a_longer_one(flow, tmp_path):
    data = Snapshots(flow.blocked)
    write_states(tmp_path / "a.pvd", data.values, data.domain)
    (tmp_path / "a_vtu" / "notes.txt").write_text("mine")
    write_states(tmp_path / "a.pvd", data.values[:2], data.domain, times=[5, 5])
    assert sorted(file.name for file in (tmp_path / "a_vtu").iterdir()) == [
        "a_000000.vtu",
        "a_000001.vtu",
        "notes.txt",
    ]
    assert load_snapshots(tmp_path / "a.pvd").times.tolist() == [0, 1]


@pytest.mark.parametrize("name", ["a.npy", "a.pvd", "a.xdmf"])
def test_a_failed_write_leaves_nothing(flow, tmp_path, monkeypatch, name):
    def full_disk(_):
        yield 0, flow.blocked[:2]
        raise OSError("No space left on device")

    data = Snapshots(flow.blocked, flow.nodes)
    monkeypatch.setattr("keras_pae.data.lazy.blocks", full_disk)
    with pytest.raises(OSError, match="No space"):
        write_states(tmp_path / name, data.values, data.domain)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.npy", "a.csv"])
@pytest.mark.parametrize("shape", [(1, 2), (2, 2), (3, 5), (40, 3)])
def test_tables_keep_every_digit(tmp_path, name, shape):
    codes = np.random.default_rng(0).dirichlet(np.ones(shape[1]), shape[0])
    write_table(tmp_path / name, codes, [f"rho_{i}" for i in range(shape[1])])
    np.testing.assert_array_equal(read_table(tmp_path / name), codes, strict=True)


def test_a_table_may_have_a_time_or_index_column_but_no_gap(tmp_path):
    for header in ("time;a;b", ";a;b"):
        (tmp_path / "a.csv").write_text(f"{header}\n0;0,25;0,75\n1;1;0\n")
        assert read_table(tmp_path / "a.csv").tolist() == [[0.25, 0.75], [1, 0]]
    (tmp_path / "a.csv").write_text("a,b\n0.5,0.5\n1,nan\n")
    with pytest.raises(InputError, match=r"NaN.*\[1, 1\]"):
        read_table(tmp_path / "a.csv")


def test_column_names_stay_text_in_a_spreadsheet(tmp_path):
    write_table(tmp_path / "a.csv", -np.ones((1, 4)), ["=1+1", "@x", "-y", 'a,"b"'])
    with (tmp_path / "a.csv").open(newline="") as text:
        assert list(csv.reader(text)) == [["'=1+1", "'@x", "'-y", 'a,"b"'], ["-1.0"] * 4]


def test_unknown_suffixes_and_wrong_shapes_are_refused(flow, tmp_path):
    domain = Snapshots(flow.blocked).domain
    with pytest.raises(InputError, match=r"\.npy or \.pvd or \.xdmf"):
        write_states(tmp_path / "a.txt", flow.blocked, domain)
    with pytest.raises(InputError, match=r"\(T, 126\)"):
        write_states(tmp_path / "a.npy", flow.blocked[:, :5], domain)
    with pytest.raises(InputError, match=r"\.npy or \.csv"):
        write_table(tmp_path / "a.xlsx", np.ones((2, 1)), ["a"])


def contents(folder):
    return {file.relative_to(folder): file.is_file() and file.read_bytes() for file in folder.rglob("*")}


@pytest.mark.parametrize("name", ["a.npy", "a.pvd", "a.xdmf"])
@pytest.mark.parametrize("failing", range(5))
def test_old_files_survive_any_rename_that_fails_under_the_rules_of_windows(
    flow, tmp_path, monkeypatch, name, failing
):
    data, replace, calls = Snapshots(flow.blocked, flow.nodes), os.replace, itertools.count()
    write_states(tmp_path / name, data.values, data.domain)
    before = contents(tmp_path)

    def as_on_windows(source, target):
        if next(calls) == failing or Path(target).is_dir():  # the first, as if a viewer had the file open
            raise PermissionError(13, "Access is denied", str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    if failing < (1 if name == "a.npy" else 4):
        with pytest.raises(PermissionError):
            write_states(tmp_path / name, data.values[:3], data.domain)
        assert contents(tmp_path) == before
    else:
        write_states(tmp_path / name, data.values[:3], data.domain)
        assert len(load_snapshots(tmp_path / name)) == 3


@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files as POSIX does")
def test_a_full_disk_is_one_short_error(tmp_path):
    script = """
import resource, sys, numpy as np
from keras_pae.data import Snapshots, write_states
data = Snapshots(np.random.default_rng(0).random((300, 900)))
for name in ("a.npy", "a.pvd", "a.xdmf"):
    for limit in (resource.RLIM_INFINITY, 5_000, 6_000, 100_000)[: 3 if name == "a.pvd" else 4]:
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
        try:
            write_states(name, data.values[: 2 if limit < 0 else None], data.domain)
        except OSError as error:
            print(error.strerror, error.filename)
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")
    names = ["a.npy"] * 3 + ["a.pvd"] * 2 + ["a.xdmf"] * 3
    assert result.stdout.splitlines() == [f"File too large {name}" for name in names]
    assert [len(load_snapshots(tmp_path / name)) for name in set(names)] == [2] * 3
