"""The schema can be printed, saved, edited and passed back, and it accounts for everything in the input."""

import json

import h5py
import numpy as np
import pytest
import scipy.io

from keras_pae.data import Snapshots, load_snapshots
from keras_pae.errors import InputError

T, N = 6, 20
TIMES, X = 0.25 * np.arange(T), np.linspace(0, 1, N)
U, V = np.random.default_rng(0).normal(size=(2, T, N)).round(6)


def table(path, **columns):
    rows = np.column_stack([array.ravel() for array in np.broadcast_arrays(*columns.values())])
    np.savetxt(path, rows, delimiter=",", header=",".join(columns), comments="")
    return path


def long(folder):
    return table(folder / "a.csv", Re=np.array([1, 2])[:, None, None], t=TIMES[:, None], x=X, u=[U, V])


def wide(folder):
    return table(folder / "a.csv", t=TIMES, lift=TIMES**2, **{f"u{i}": U[:, i] for i in range(N)})


def columns_of_steps(folder):
    return table(folder / "a.csv", x=X, **{f"u @ t={time}": U[i] for i, time in enumerate(TIMES)})


def table_a_step(folder):
    for step in range(T):
        table(folder / f"s{step}.csv", x=X, u=U[step], v=V[step], w=0 * X)
    return folder


def file_a_run(folder):
    for number, run in enumerate((U, V[:4])):
        np.savez(folder / f"run{number}.npz", u=run.T, t=TIMES[: len(run)], x=X, mu=number)
    return folder


def group_a_step(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file.update({f"u/{step}": U[step] for step in range(T)} | {"x": X, "time": TIMES})
    return folder / "a.h5"


def saved(folder):
    Snapshots(U, X, times=TIMES, inputs=V[:, 0]).save(folder / "a.npz")
    return folder / "a.npz"


LAYOUTS = [long, wide, columns_of_steps, table_a_step, file_a_run, group_a_step, saved]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_saved_schema_gives_the_same_reading(tmp_path, layout):
    (tmp_path / "data").mkdir()
    path = layout(tmp_path / "data")
    data = load_snapshots(path)
    data.schema.save(tmp_path / "schema.json")
    for schema in (tmp_path / "schema.json", data.schema):
        again = load_snapshots(path, schema=schema)
        for name in ("values", "times", "runs", "parameters", "inputs", "nodes"):
            np.testing.assert_array_equal(getattr(again, name), getattr(data, name), name)
        assert "does not apply" not in " ".join(again.notes)
        assert set(again.schema.roles) == again.schema.roles.given == set(data.schema.roles)
    assert all(
        data.schema.roles.reasons[name] in " ".join(str(data.schema).split()) for name in data.schema.roles
    )


def edited(path, folder, **roles):
    load_snapshots(path).schema.save(folder / "schema.json")
    content = json.loads((folder / "schema.json").read_text())
    content["roles"] |= roles
    return content


def test_roles_can_be_edited(tmp_path):
    path = wide(tmp_path)
    data = load_snapshots(path, schema=edited(path, tmp_path, lift="input", u0="parameter", u1="bookkeeping"))
    np.testing.assert_array_equal(data.values, U[:, 2:])
    np.testing.assert_array_equal(data.inputs[:, 0], TIMES**2)
    np.testing.assert_array_equal(data.parameters[:, 0], U[:, 0])

    path = long(tmp_path)
    data = load_snapshots(path, schema=edited(path, tmp_path, Re="coordinate"))
    np.testing.assert_array_equal(data.values, np.hstack([U, V]))
    assert data.nodes.shape == (2 * N, 2) and data.runs is None

    (tmp_path / "steps").mkdir()
    path = table_a_step(tmp_path / "steps")
    data = load_snapshots(path, schema=edited(path, tmp_path, u="unread field"))
    assert "u" not in data.domain.component_names
    np.testing.assert_array_equal(data.values[:, :N], V)


def test_a_schema_reads_layouts_that_nothing_tells(tmp_path):
    cube = np.random.default_rng(0).normal(size=(N, 2, T, 3))
    np.savez(tmp_path / "a.npz", q=cube, clock=TIMES, place=X, gain=[5, 6, 7], other=cube + 1)
    roles = {"q": "field", "clock": "time", "place": "coordinate", "gain": "parameter"}
    data = load_snapshots(
        tmp_path / "a.npz", schema={"roles": roles, "axes": {"q": ["space", "component", "time", "run"]}}
    )
    np.testing.assert_array_equal(
        data.domain.fields(data.values), cube.transpose(3, 2, 0, 1).reshape(-1, N, 2)
    )
    assert data.parameters[::T, 0].tolist() == [5, 6, 7] and len(set(data.runs)) == 3
    np.testing.assert_array_equal(data.nodes[:, 0], X)

    path = table(tmp_path / "a.csv", a=X[:, None], b=TIMES, c=U.T)
    schema = {"structure": {"rows": "snapshots and points"}, "roles": {"a": "coordinate", "b": "time"}}
    np.testing.assert_array_equal(load_snapshots(path, schema=schema).values, U)

    (tmp_path / "parts").mkdir()
    for number, part in enumerate((U, V)):
        np.save(tmp_path / "parts" / f"{number}.npy", part.T)
    schema = {"structure": {"files": "stretches of time", "files: state": 1}}
    np.testing.assert_array_equal(load_snapshots(tmp_path / "parts", schema=schema).values, np.vstack([U, V]))


def test_options_overrule_a_schema(tmp_path):
    np.savez(tmp_path / "a.npz", p=U, q=V, t=TIMES, clock=2 * TIMES)
    schema = load_snapshots(tmp_path / "a.npz", field="p").schema
    data = load_snapshots(tmp_path / "a.npz", schema=schema, field="q", times="clock")
    np.testing.assert_array_equal(data.values, V)
    np.testing.assert_array_equal(data.times, 2 * TIMES)
    assert schema.having("field") == ["p"]


@pytest.mark.parametrize(
    ("schema", "message"),
    [
        ({"role": {}}, "only the sections"),
        ({"roles": {"t": "clock"}}, "'t' must be one of.*\"time\""),
        ({"roles": {"tt": "time"}}, "tt"),
        ({"roles": {"w": "field"}}, "names 'w'"),
        ({"roles": {"x": "input"}}, "x cannot be the input"),
        ({"roles": {"t": "coordinate"}}, "do not fit"),
        ({"axes": {"u": ["time"]}}, r"do not fit u \(6, 20\)"),
        ({"axes": {"v": ["time", "space"]}}, "axes for 'v'"),
        ({"structure": {"order": "sideways"}}, "'order' must be one of"),
        ({"structure": {"colour": "red"}}, "no entry 'colour'"),
        ({"keras_pae_schema": 99}, "version|newer"),
        ("absent.json", "cannot read the schema"),
    ],
)
def test_a_schema_that_does_not_fit_is_refused(tmp_path, schema, message):
    np.savez(tmp_path / "a.npz", u=U, t=TIMES, x=X)
    with pytest.raises(InputError, match=message):
        load_snapshots(tmp_path / "a.npz", schema=schema)


def test_an_entry_that_does_not_apply_is_named(tmp_path):
    data = load_snapshots(wide(tmp_path), schema={"structure": {"files": "runs"}})
    assert "'files' does not apply" in " ".join(data.notes)


def test_the_draft_of_a_refusal_can_be_passed_back(tmp_path):
    table_a_step(tmp_path)
    table(tmp_path / "s4.csv", x=X[:5], u=0, v=0, w=0)
    with pytest.raises(InputError, match="s4.csv") as refusal:
        load_snapshots(tmp_path)
    table_a_step(tmp_path)
    data = load_snapshots(tmp_path, schema=refusal.value.schema)
    np.testing.assert_array_equal(data.values, np.hstack([U, V]))


def test_everything_in_a_folder_is_used_or_named(tmp_path):
    table_a_step(tmp_path)
    table(tmp_path / "s3.csv", x=X, u=U[3], v=V[3], w=0 * X, late=X)
    for name in ("README.md", "mesh.dat", "plots/a.png"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("1 2")
    data = load_snapshots(tmp_path)
    assert set(data.schema.left_out) == {"README.md", "mesh.dat", "plots/", "late"}
    assert all(name in " ".join(data.notes) for name in data.schema.left_out)
    assert set(data.schema.roles) >= {"x", "u", "v", "w"}


def test_everything_in_a_file_is_used_or_named(tmp_path):
    arrays = {"u": U, "t": TIMES, "gain": np.eye(2), "title": "a wave"}
    scipy.io.savemat(tmp_path / "a.mat", arrays)
    np.savez(tmp_path / "a.npz", **arrays | {"title": np.array([{}], object)})
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(arrays)
    for name in ("a.mat", "a.npz", "a.h5"):
        schema = load_snapshots(tmp_path / name).schema
        assert set(schema.roles) == {"u", "t", "gain"} and set(schema.left_out) == {"title"}
