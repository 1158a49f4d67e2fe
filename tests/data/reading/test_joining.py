"""Restarts, runs of unequal length, and files that lie side by side."""

import datetime

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io

from keras_pae.data import load_snapshots
from keras_pae.errors import InputError

T, N = 10, 14
TIMES, X = 0.5 * np.arange(T), np.linspace(0, 1, N)
U, V, W = np.random.default_rng(0).normal(size=(3, T, N)).round(6)


def table(path, header, *columns, delimiter=","):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savetxt(path, np.column_stack(columns), "%.6f", delimiter, header=header, comments="")
    return path


def probes(path, rows, values):
    header = "".join(f"# Probe {i} ({x} 0 0)\n" for i, x in enumerate(X)) + "# Time"
    table(path, header, TIMES[rows], values[rows], delimiter=" ")


@pytest.mark.parametrize("restart", [1, 4, 8])
def test_a_restart_takes_over_however_far_it_goes_back(tmp_path, restart):
    probes(tmp_path / "0/p", slice(0, 9), U)
    probes(tmp_path / f"{TIMES[restart - 1] + 0.25:g}/p", slice(restart, T), V)
    probes(tmp_path / "9/p", slice(0), V)
    data = load_snapshots(tmp_path)
    np.testing.assert_array_equal(data.values, np.vstack([U[:restart], V[restart:]]))
    assert data.runs is None and "9/" in data.schema.left_out and "restart" in " ".join(data.notes)
    np.testing.assert_array_equal(load_snapshots(tmp_path, schema=data.schema).values, data.values)
    assert len(load_snapshots(tmp_path, schema={"structure": {"restarts": "keep all"}})) == 19 - restart


def test_a_restart_within_one_file_or_in_the_next(tmp_path):
    header, rows = "t," + ",".join(f"u{i}" for i in range(N)), np.r_[0:7, 5:T]
    expected = np.vstack([U[:5], V[5:]])
    path = table(tmp_path / "log.csv", header, TIMES[rows], np.vstack([U[:7], V[5:]]))
    np.testing.assert_array_equal(load_snapshots(path).values, expected)
    table(tmp_path / "parts/b.csv", header, TIMES[:6], U[:6])
    table(tmp_path / "parts/a.csv", header, TIMES[5:], V[5:])
    np.testing.assert_array_equal(load_snapshots(tmp_path / "parts").values, expected)


def test_probes_of_several_fields_and_of_several_cases(tmp_path):
    for case, (p, temperature) in {"Re10": (U, V), "Re20": (V, W)}.items():
        for start, rows in (("0", slice(0, 8)), ("1", slice(3, T))):
            probes(tmp_path / case / start / "p", rows, p)
            probes(tmp_path / case / start / "T", rows, temperature)
    np.testing.assert_array_equal(load_snapshots(tmp_path / "Re10", field="p,T").values, np.hstack([U, V]))
    data = load_snapshots(tmp_path / "*/*/p")
    np.testing.assert_array_equal(data.values, np.vstack([U, V]))
    assert data.parameters[:, 0].tolist() == [10] * T + [20] * T


RUNS = [U, V[:7], W[:8]]


def cells(items):
    array = np.empty(len(items), object)
    array[:] = items
    return array


@pytest.mark.parametrize("form", ["suffixes", "groups", "cells", "files"])
@pytest.mark.parametrize("time_last", [False, True])
def test_runs_of_unequal_length_keep_their_times_and_inputs(tmp_path, form, time_last):
    parts = [
        {"x": run.T if time_last else run, "t": TIMES[: len(run)], "input": run[:, :2], "mu": 3.0 + i}
        for i, run in enumerate(RUNS)
    ]
    parts = [{"state" if key == "x" else key: value for key, value in part.items()} for part in parts]
    if form == "suffixes":
        np.savez(
            tmp_path / "a.npz", **{f"{k}_{i}": v for i, part in enumerate(parts) for k, v in part.items()}
        )
    elif form == "groups":
        with h5py.File(tmp_path / "a.h5", "w") as file:
            file.update({f"{i}/{k}": v for i, part in enumerate(parts) for k, v in part.items()})
    elif form == "cells":
        scipy.io.savemat(tmp_path / "a.mat", {key: cells([part[key] for part in parts]) for key in parts[0]})
    else:
        for i, part in enumerate(parts):
            np.savez(tmp_path / f"out{i}.npz", **part)
    data = load_snapshots(tmp_path)
    np.testing.assert_array_equal(data.values, np.vstack(RUNS))
    np.testing.assert_array_equal(data.inputs, np.vstack(RUNS)[:, :2])
    np.testing.assert_array_equal(data.times, np.concatenate([TIMES[: len(run)] for run in RUNS]))
    assert data.parameters[:, 0].tolist() == [3] * 10 + [4] * 7 + [5] * 8 and len(set(data.runs)) == 3


def test_a_cell_array_with_the_times_and_the_states_of_each_run(tmp_path):
    rows = np.stack([cells([TIMES[: len(run)], run.T]) for run in RUNS])
    for stored in (rows, rows.T):
        scipy.io.savemat(tmp_path / "a.mat", {"data": stored})
        data = load_snapshots(tmp_path / "a.mat")
        np.testing.assert_array_equal(data.values, np.vstack(RUNS))
        assert data.times[9:11].tolist() == [4.5, 0] and len(set(data.runs)) == 3


def test_inputs_of_any_name_in_runs_of_unequal_length(tmp_path):
    arrays = {f"{k}{i}": v for i, run in enumerate(RUNS) for k, v in (("y", run), ("u", run[:, 0]))}
    np.savez(tmp_path / "a.npz", **arrays)
    data = load_snapshots(tmp_path / "a.npz", field="y", inputs="u", runs="groups")
    np.testing.assert_array_equal(data.values, np.vstack(RUNS))
    np.testing.assert_array_equal(data.inputs, np.vstack(RUNS)[:, :1])


def test_runs_with_words_for_names(tmp_path):
    runs = dict(zip(("a", "cold", "hot"), RUNS, strict=True))
    for name, run in runs.items():
        table(tmp_path / f"tables/{name}.csv", "t,p,q", TIMES[: len(run)], run[:, :2])
    np.testing.assert_array_equal(load_snapshots(tmp_path / "tables").values, np.vstack(RUNS)[:, :2])
    arrays = {f"u_{name}": run for name, run in runs.items()}
    arrays |= {f"t_{name}": TIMES[: len(run)] for name, run in runs.items()}
    data = load_snapshots(arrays, runs="groups")
    np.testing.assert_array_equal(data.values, np.vstack(RUNS))
    assert data.times[9:11].tolist() == [4.5, 0]


def test_one_variable_a_file_with_the_same_times(tmp_path):
    for name, values in (("u", U), ("v", V)):
        np.savez(tmp_path / f"{name}_daily.npz", **{name: values}, t=TIMES, x=X)
    np.testing.assert_array_equal(load_snapshots(tmp_path).values, np.hstack([U, V]))
    np.savez(tmp_path / "v_daily.npz", v=V, t=TIMES + 1, x=X)
    with pytest.raises(InputError, match="differ in t"):
        load_snapshots(tmp_path)


def test_blocks_of_columns(tmp_path):
    for suffix, save in (("npy", np.save), ("txt", np.savetxt)):
        (tmp_path / suffix).mkdir()
        for number, block in enumerate(np.split(U.T, 2, axis=1)):
            save(tmp_path / suffix / f"block{number}.{suffix}", block)
        for runs in (None, "files"):
            np.testing.assert_array_equal(
                load_snapshots(tmp_path / suffix, time_axis="last", runs=runs).values, U
            )


@pytest.mark.parametrize("count", [2, 3])
def test_a_few_runs_before_time_and_components(tmp_path, count):
    u = np.random.default_rng(0).random((count, 4, T, N, 2))
    np.savez(tmp_path / "a.npz", u=u[:, 0], t=TIMES, x=X)
    np.testing.assert_array_equal(load_snapshots(tmp_path / "a.npz").values, u[:, 0].reshape(-1, 2 * N))
    np.savez(tmp_path / "a.npz", u=u, t=TIMES, x=X, mu=np.arange(count))
    for runs in (None, 1, "0,1"):
        data = load_snapshots(tmp_path / "a.npz", runs=runs)
        np.testing.assert_array_equal(data.values, u.reshape(-1, 2 * N))
        assert len(set(data.runs)) == 4 * count and data.parameter_names == ("mu",)


@pytest.mark.parametrize(("suffix", "save"), [("npy", np.save), ("txt", np.savetxt)])
def test_a_folder_of_named_arrays_is_read_like_one_file(tmp_path, suffix, save):
    for name, array in {"u": U.T, "v": V.T, "t": TIMES, "x": X}.items():
        save(tmp_path / f"{name}.{suffix}", array)
    data = load_snapshots(tmp_path)
    np.testing.assert_array_equal(data.values, np.hstack([U, V]))
    np.testing.assert_array_equal(data.times, TIMES)
    np.testing.assert_array_equal(load_snapshots(tmp_path, field="v").values, V)


def test_one_monitor_a_file(tmp_path):
    for number, name in enumerate(("drag", "lift", "moment")):
        table(tmp_path / f"monitor{number}.csv", f"step,{name},time", np.arange(T), U[:, number], TIMES)
    data = load_snapshots(tmp_path)
    np.testing.assert_array_equal(data.values, U[:, :3])
    np.testing.assert_array_equal(data.times, TIMES)
    table(tmp_path / "monitor2.csv", "step,moment,time", np.arange(5), U[:5, 2], TIMES[:5])
    with pytest.raises(InputError, match="monitor2.csv.*not in the same rows"):
        load_snapshots(tmp_path)


@pytest.mark.parametrize("form", ["bare", "named", "npy"])
def test_a_folder_a_time_with_a_file_a_field(tmp_path, form):
    for time, *states in zip(TIMES, U, V, strict=True):
        for name, state in zip(("p", "T"), states, strict=True):
            path = table(tmp_path / f"{time:g}/line_{name}.xy", f"x,{name}" * (form == "named"), X, state)
            if form == "npy":
                np.save(path.with_name(f"{name}.npy"), state)
                path.unlink()
    data = load_snapshots(tmp_path, field="p,T" if form == "npy" else None)
    np.testing.assert_array_equal(data.values, np.hstack([U, V]))
    np.testing.assert_array_equal(data.times, TIMES)


@pytest.mark.parametrize("column", [0, 1])
@pytest.mark.parametrize("dated", [False, True])
def test_a_row_without_its_time_or_place_is_refused_or_left_out(tmp_path, column, dated):
    rows = [
        [f"2020-01-{step + 1:02d}" if dated else str(step), str(x), str(step + x)]
        for step in range(T)
        for x in X
    ]
    rows[-20][column] = ""
    (tmp_path / "a.csv").write_text("time,x,level\n" + "\n".join(map(",".join, rows)))
    with pytest.raises(InputError, match=f"line {T * N - 18}: {('time', 'x')[column]} is empty"):
        load_snapshots(tmp_path / "a.csv")
    np.testing.assert_allclose(
        load_snapshots(tmp_path / "a.csv", missing="fill").values, np.arange(T)[:, None] + X
    )


@pytest.mark.parametrize(("label", "states"), [("trace", 2), ("trace", 6), ("excitation", 5)])
def test_responses_of_a_control_system(tmp_path, label, states):
    lines = [f"time,{label},u[0],y[0]," + ",".join(f"x[{i}]" for i in range(states))]
    for name, run in (("first", U), ("second", V)):
        lines += [
            ",".join(map(str, [t, name, *row[: states + 2]])) for t, row in zip(TIMES, run, strict=True)
        ]
    (tmp_path / "a.csv").write_text("\n".join(lines))
    data = load_snapshots(tmp_path / "a.csv")
    np.testing.assert_array_equal(data.values, np.vstack([U, V])[:, 2 : states + 2])
    np.testing.assert_array_equal(data.inputs, np.vstack([U, V])[:, :1])
    assert data.runs.tolist() == ["first"] * T + ["second"] * T


def test_durations_past_a_day(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["duration", "a", "b", "c"])
    for step, row in enumerate(U):
        book.active.append([datetime.timedelta(hours=18 * step), *row[:3]])
    book.save(tmp_path / "a.xlsx")
    rows = (f"{18 * step}:00:00,{a},{b},{c}" for step, (a, b, c) in enumerate(U[:, :3]))
    (tmp_path / "a.csv").write_text("\n".join(["duration,a,b,c", *rows]))
    for name in ("a.xlsx", "a.csv"):
        data = load_snapshots(tmp_path / name)
        np.testing.assert_array_equal(data.values, U[:, :3])
        np.testing.assert_array_equal(data.times, 0.75 * np.arange(T))


@pytest.mark.parametrize(
    "mark", ["@ {n}: Time={t} s, q0={q}", "@ {n}: q0={q} W/m^2, t={t} s", "@ t={t} s, q0={q}"]
)
@pytest.mark.parametrize("delimiter", [" ", ","])
def test_comsol_settings_with_units(tmp_path, mark, delimiter):
    marks = [mark.format(n=n + 1, t=TIMES[n % 5], q=3 + n // 5) for n in range(T)]
    header = "% " + delimiter.join(["x", *(f"T (K) {own}" for own in marks)])
    data = load_snapshots(table(tmp_path / "a.txt", header, X, U.T, delimiter=delimiter))
    np.testing.assert_array_equal(data.values, U)
    assert data.parameter_names == ("q0",) and data.times.tolist() == 2 * TIMES[:5].tolist()


@pytest.mark.parametrize("form", ["binTrans", "binNormal"])
def test_modelica_results(tmp_path, form):
    titles = np.array([list(name.ljust(8)) for name in ("time", "T[1]", "T[2]", "q", "minus_q", "k")])
    info = np.array([[0, 1], [2, 2], [2, 3], [2, 4], [2, -4], [1, 2]])
    for number, run in enumerate((U, V)):
        stored = {"name": titles, "dataInfo": info, "data_2": np.c_[TIMES, run[:, :3]]}
        stored["data_1"] = np.array([[0, 5.0 + number], [TIMES[-1], 5.0 + number]])
        stored = {key: value.T if form == "binTrans" else value for key, value in stored.items()}
        stored["name"] = ["".join(row) for row in stored["name"]]
        scipy.io.savemat(
            tmp_path / f"r{number}.mat", {"Aclass": ["Atrajectory", "1.1", " ", form]} | stored, format="4"
        )
    data = load_snapshots(tmp_path / "r0.mat")
    np.testing.assert_array_equal(data.values, U[:, :3])
    np.testing.assert_array_equal(data.times, TIMES)
    data = load_snapshots(tmp_path, field="T", inputs="minus_q", parameters="k")
    np.testing.assert_array_equal(data.values, np.vstack([U, V])[:, :2])
    np.testing.assert_array_equal(data.inputs, -np.vstack([U, V])[:, 2:3])
    assert data.parameters[:, 0].tolist() == [5] * T + [6] * T


def test_tecplot_records_between_zones(tmp_path):
    text = 'VARIABLES = "x" "u"\nTEXT X=1, Y=2, T="before"\n'
    for time, state in zip(TIMES, U, strict=True):
        text += f"ZONE I={N}, F=POINT, SOLUTIONTIME={time}\n" + "".join(
            f"{x} {u}\n" for x, u in np.c_[X, state]
        )
        text += "GEOMETRY X=0, Y=0, T=LINE\n1\n2\n0 0\n1 1\n"
    (tmp_path / "a.dat").write_text(text)
    np.testing.assert_array_equal(load_snapshots(tmp_path / "a.dat").values, U)


def test_davis_tells_its_columns(tmp_path):
    x, y = np.divmod(np.arange(N), 2)
    for step, state in enumerate(U):
        table(
            tmp_path / f"B{step}.txt",
            '#DaVis 8.1 2D-vector 32 7 2 "position" "mm"',
            x,
            y,
            X,
            state,
            delimiter="\t",
        )
    data = load_snapshots(tmp_path)
    assert data.nodes.shape == (N, 2) and data.domain.component_names == ("u", "v")


def test_a_misspelt_run_gets_a_note(tmp_path):
    runs = ["Slow", *["slow"] * 4, *["fast"] * 5]
    rows = (
        f"{run},{step % 5},{a},{b}" for step, (run, (a, b)) in enumerate(zip(runs, U[:, :2], strict=True))
    )
    (tmp_path / "a.csv").write_text("\n".join(["run,t,a,b", *rows]))
    assert "only one snapshot is in the run Slow" in " ".join(load_snapshots(tmp_path / "a.csv").notes)


def test_runs_that_are_padded_with_nan(tmp_path):
    u, t = np.full((3, T, N), np.nan), np.full((3, T), np.nan)
    for number, run in enumerate(RUNS):
        u[number, : len(run)], t[number, : len(run)] = run, TIMES[: len(run)]
    for times in (t, TIMES):
        np.savez(tmp_path / "a.npz", u=u, t=times, x=X, mu=[1, 2, 3])
        data = load_snapshots(tmp_path / "a.npz")
        np.testing.assert_array_equal(data.values, np.vstack(RUNS))
        np.testing.assert_array_equal(data.times, t[np.isfinite(t)])
        assert "5 empty snapshots" in data.schema.left_out


def test_runs_in_one_array_that_start_a_step_apart_are_no_restart(tmp_path):
    np.savez(tmp_path / "a.npz", u=np.vstack([U, V]), t=np.r_[TIMES, TIMES + 0.5])
    np.testing.assert_array_equal(load_snapshots(tmp_path / "a.npz").values, np.vstack([U, V]))


@pytest.mark.parametrize("quantity", ["T", "pressure"])
def test_one_sensor_a_file_with_the_same_header(tmp_path, quantity):
    for number, name in enumerate(("inlet", "middle", "outlet")):
        table(tmp_path / f"{name}.csv", f"time,{quantity}", TIMES, U[:, number])
    np.testing.assert_array_equal(load_snapshots(tmp_path).values, U[:, :3])
    np.testing.assert_array_equal(load_snapshots(tmp_path, runs="files").values, U[:, :3].T.reshape(-1, 1))
