"""The roles of columns, in long tables, wide tables and folders of tables."""

import csv
import datetime

import numpy as np
import openpyxl
import pytest

from keras_pae.data import load_snapshots
from keras_pae.errors import InputError

T, N = 6, 20
TIMES = 0.25 * np.arange(1, T + 1)
X, Y = (axis.ravel() for axis in np.meshgrid(0.5 * np.arange(5), 0.3 * np.arange(4)))
U, V, W = np.random.default_rng(0).normal(size=(3, T, N)).round(6)
UV = np.hstack([U, V])
TWO_RUNS = np.vstack([U, V])
DAYS = [datetime.date(2020, 1, 29) + datetime.timedelta(day) for day in range(T)]


def write(path, columns, delimiter=",", header=True):
    """Columns broadcast against each other, and are then flattened."""
    path.parent.mkdir(parents=True, exist_ok=True)
    arrays = [array.ravel().tolist() for array in np.broadcast_arrays(*map(np.asarray, columns.values()))]
    with path.open("w", newline="") as stream:
        csv.writer(stream, delimiter=delimiter).writerows(
            [list(columns)] * header + list(zip(*arrays, strict=True))
        )
    return path


def each(values):
    """One value a snapshot."""
    return np.asarray(values)[:, None]


def per_run(values):
    return np.asarray(values)[:, None, None]


def family(stem, values):
    return {f"{stem}{i}": values[..., i] for i in range(values.shape[-1])}


def days(form):
    return each([day.strftime(form) for day in DAYS])


t = each(TIMES)
LONG = {
    "capital T is time": ({"X": X, "Y": Y, "T": t, "U": U, "V": V}, UV, 2),
    "capital T is a temperature": ({"T": U, "t": t, "x": X, "y": Y}, U, 2),
    "numbered components": ({"t": t, "x": X, "y": Y, "u1": U, "u2": V}, UV, 2),
    "many species": (
        {"t": t, "x": X, "y": Y, "c1": U, "c2": V, "c3": W, "c4": -U},
        np.hstack([U, V, W, -U]),
        2,
    ),
    "r and z": ({"t": t, "r": X, "z": Y, "u": U}, U, 2),
    "r and theta": ({"time": t, "r": X, "theta": Y, "u": U}, U, 2),
    "r is a field": ({"t": t, "x": X, "y": Y, "r": U}, U, 2),
    "z is a height": ({"t": t, "x": X, "y": Y, "z": U}, U, 2),
    "unknown coordinates": ({"t": t, "a": X, "b": Y, "u": U}, U, 2),
    "one unknown coordinate": ({"t": t, "x": X, "height": Y, "u": U}, U, 2),
    "unknown time": ({"tau": t, "x": X, "y": Y, "u": U}, U, 2),
    "node numbers": ({"time": t, "node": np.arange(N), "value": U}, U, None),
    "names of stations": ({"date": days("%F"), "site": [f"s {i}" for i in range(N)], "level": U}, U, None),
    "no points at all": ({"time": t, "value": U}, U, None),
    "steps and counters": (
        {
            "": np.arange(T * N).reshape(T, N),
            "step": 4 * t,
            "t": t,
            "id": np.arange(N),
            "x": X,
            "y": Y,
            "u": U,
        },
        U,
        2,
    ),
    "constants": (
        {"t": t, "x": X, "y": Y, "z": 0, "rho": 1.2, "zone": X > 1, "wall": X * Y, "dt": t**2, "u": U},
        U,
        2,
    ),
    "viscosity": ({"t": t, "x": X, "y": Y, "u": U, "mu": V}, UV, 2),
    "a sweep": ({"Re": 400 * t, "x": X, "y": Y, "u": U}, U, 2),
    "a sweep of two": (
        {"a": each([1, 1, 1, 2, 2, 2]), "b": each([1, 2, 3] * 2), "x": X, "y": Y, "u": U},
        U,
        2,
    ),
    "named cases": ({"design": each(list("fedcba")), "x": X, "y": Y, "u": U}, U, 2),
    "year and month": (
        {
            "year": each([2020] * 3 + [2021] * 3),
            "month": each([10, 11, 12, 1, 2, 3]),
            "lon": X,
            "lat": Y,
            "u": U,
        },
        U,
        2,
    ),
    "one column of values": (
        {"t": t, "x": X, "y": Y, "variable": per_run(["u", "v"]), "value": [U, V]},
        UV,
        2,
    ),
    "point by point": ({"x": each(X), "y": each(Y), "t": TIMES, "u": U.T}, U, 2),
    "gauge by gauge": ({"gauge": each(np.arange(N)), "t": TIMES, "u": U.T}, U, 1),
    "backwards": ({"t": t[::-1], "x": X, "y": Y, "u": U[::-1]}, U, 2),
}


@pytest.mark.parametrize("case", LONG)
def test_long_tables(tmp_path, case):
    columns, expected, dimension = LONG[case]
    data = load_snapshots(write(tmp_path / "a.csv", columns))
    np.testing.assert_array_equal(data.values, expected)
    assert (None if data.nodes is None else data.nodes.shape[1]) == dimension
    assert data.runs is None
    assert set(columns) - {"variable", "value"} <= set(data.roles)


@pytest.mark.parametrize(
    "form",
    [
        "%F",
        "%F 06:00:00",
        "%FT06:00:00Z",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%d-%b-%Y",
        "%b %d, %Y",
        "%Y/%m/%d 6:00 PM",
    ],
)
def test_dates_order_the_snapshots(tmp_path, form):
    order = [3, 0, 5, 1, 4, 2]
    data = load_snapshots(
        write(tmp_path / "a.csv", {"when": days(form)[order], "x": X, "y": Y, "u": U[order]})
    )
    np.testing.assert_array_equal(data.values, U)
    np.testing.assert_array_equal(data.times, np.arange(T))


def test_a_time_of_day_joins_its_date_and_passes_midnight(tmp_path):
    clock = ["22:00", "23:00", "00:00", "01:00", "02:00", "03:00"]
    date = ["2020-01-01"] * 2 + ["2020-01-02"] * 4
    for labels in ({"date": date, "time": clock}, {"time": clock}):
        for delimiter in ", ":
            data = load_snapshots(write(tmp_path / "a.txt", labels | family("u", U), delimiter))
            np.testing.assert_array_equal(data.values, U)
            np.testing.assert_array_equal(data.times, 3600 * np.arange(T))


@pytest.mark.parametrize(
    ("labels", "parameters"),
    [
        ({"run": per_run([1, 2])}, ()),
        ({"case": per_run(["fast", "slow"]), "speed": per_run([3.5, 1.5])}, ("speed",)),
        ({"Re": per_run([100, 200])}, ("Re",)),
        ({"alpha": per_run([0.5, 0.2])}, ("alpha",)),
        ({}, ()),
    ],
)
@pytest.mark.parametrize("wide", [False, True])
def test_runs_are_joined_along_time(tmp_path, labels, parameters, wide):
    if wide:
        columns = (
            {name: values[..., 0] for name, values in labels.items()}
            | {"t": TIMES}
            | family("u", np.array([U, V]))
        )
    else:
        columns = labels | {"t": t, "x": X, "y": Y, "u": [U, V]}
    data = load_snapshots(write(tmp_path / "a.csv", columns))
    np.testing.assert_array_equal(data.values, TWO_RUNS)
    np.testing.assert_array_equal(data.times, np.tile(TIMES, 2))
    assert (data.runs == data.runs[0]).tolist() == [True] * T + [False] * T
    assert data.parameter_names == parameters


def test_runs_of_a_few_named_unknowns(tmp_path):
    states = np.stack([U[:, :3], V[:, :3]])
    unknowns = {name: states[..., i] for i, name in enumerate("xyz")}
    for labels in ({"run": each([0, 1])}, {"sigma": each([9.5, 10.5])}, {}):
        data = load_snapshots(write(tmp_path / "a.csv", labels | {"t": TIMES} | unknowns))
        np.testing.assert_array_equal(data.values, states.reshape(-1, 3))
        assert len(set(data.runs)) == 2


def test_a_column_that_may_be_a_run_or_a_coordinate_needs_a_flag(tmp_path):
    columns = {
        "x": per_run(X[:5]),
        "gamma": each([0.1, 0.2]),
        "t": TIMES,
        "u": np.array([U, V])[..., :5].transpose(2, 0, 1),
    }
    path = write(tmp_path / "a.csv", columns)
    with pytest.raises(InputError, match="--runs gamma.*--nodes x,gamma"):
        load_snapshots(path)
    np.testing.assert_array_equal(load_snapshots(path, runs="gamma").values, TWO_RUNS[:, :5])
    assert load_snapshots(path, parameters="gamma").parameters[[0, -1], 0].tolist() == [0.1, 0.2]
    assert load_snapshots(path, nodes="x,gamma").nodes.shape == (10, 2)


def test_a_long_table_without_a_header_needs_a_flag(tmp_path):
    path = write(tmp_path / "a.csv", {"t": t, "x": X, "y": Y, "u": U}, header=False)
    with pytest.raises(InputError, match="--times column1"):
        load_snapshots(path)
    np.testing.assert_array_equal(load_snapshots(path, times="column1").values, U)


def test_rows_that_a_long_table_lacks_are_gaps(tmp_path):
    path = write(tmp_path / "a.csv", {"t": t, "x": X, "y": Y, "u": U})
    lines = path.read_text().splitlines()
    del lines[1 + 2 * N + 7]
    path.write_text("\n".join(lines))
    with pytest.raises(InputError, match="snapshot 2 .*point 7.*--missing drop"):
        load_snapshots(path)
    np.testing.assert_array_equal(load_snapshots(path, missing="drop").values, np.delete(U, 7, axis=1))
    assert load_snapshots(path, missing="fill").values[2, 7] == pytest.approx(U[[1, 3], 7].mean())


SIGNAL = np.sin(9 * TIMES)
NAMED = dict(zip(["inlet", "outlet", "top", "k", "n"], U.T, strict=False))
WIDE = {
    "step and time": ({"step": 400 * TIMES, "time": TIMES} | family("p", U), U, TIMES, ()),
    "time last": (family("p-", U) | {"flow-time": TIMES}, U, TIMES, ()),
    "capital T": ({"T": TIMES} | family("T", U), U, TIMES, ()),
    "two families": ({"t": TIMES} | family("u", U) | family("v", V), UV, TIMES, ()),
    "brackets": ({"t [s]": TIMES} | {f"u[{i}]": U[:, i] for i in range(N)}, U, TIMES, ()),
    "states called x": ({"t": TIMES} | family("x", U), U, TIMES, ()),
    "a signal beside": ({"t": TIMES, "drag": SIGNAL} | family("u", U), U, TIMES, ()),
    "parameters": ({"mu1": SIGNAL, "mu2": TIMES} | family("u", U), U, None, ("mu1", "mu2")),
    "parameters of any name": (
        {"id": np.arange(T), "Mach": SIGNAL, "angle": TIMES} | family("u", U),
        U,
        None,
        ("Mach", "angle"),
    ),
    "one parameter": ({"Re": SIGNAL} | family("u", U), U, SIGNAL, ("Re",)),
    "names": ({"iter": np.arange(T), "time": TIMES} | NAMED, U[:, :5], TIMES, ()),
    "names and a temperature": ({"time": TIMES} | NAMED | {"T": U[:, 5]}, U[:, :6], TIMES, ()),
    "latest first": ({"time": TIMES[::-1]} | family("u", U[::-1]), U, TIMES, ()),
    "steps in columns": ({"x": X, "y": Y} | family("u_", U.T) | family("v_", V.T), UV, None, ()),
    "a mean beside": ({"node": np.arange(N), "x": X, "y": Y, "mean": V[0]} | family("u", U.T), U, None, ()),
    "times in the header": (
        {"r": X, "z": Y} | {f"T (K) @ t={time}": U[i] for i, time in enumerate(TIMES)},
        U,
        TIMES,
        (),
    ),
    "times without points": ({f"u(t={time})": U[i] for i, time in enumerate(TIMES)}, U, TIMES, ()),
    "settings in the header": (
        {"X": X, "Y": Y} | {f"p @ {i}: a={SIGNAL[i]}, b={i}": U[i] for i in range(T)},
        U,
        None,
        ("a", "b"),
    ),
    "dates in the header": (
        {"lon": X, "lat": Y} | {str(day): U[i] for i, day in enumerate(DAYS)},
        U,
        np.arange(T),
        (),
    ),
}


@pytest.mark.parametrize("case", WIDE)
def test_wide_tables(tmp_path, case):
    columns, expected, times, parameters = WIDE[case]
    data = load_snapshots(write(tmp_path / "a.csv", columns))
    np.testing.assert_array_equal(data.values, expected)
    np.testing.assert_array_equal(data.times, times)
    assert data.parameter_names == parameters


def test_runs_in_the_header(tmp_path):
    marked = {
        f"u @ t={time}; nu={nu}": run[i] for nu, run in ((0.1, U), (0.2, V)) for i, time in enumerate(TIMES)
    }
    data = load_snapshots(write(tmp_path / "a.csv", {"x": X, "y": Y} | marked))
    np.testing.assert_array_equal(data.values, TWO_RUNS)
    assert data.runs.tolist() == data.parameters[:, 0].tolist() == [0.1] * T + [0.2] * T


def test_roles_can_be_named_by_hand(tmp_path):
    columns = {"clock": TIMES, "batch": list("aabbcc"), "gain": [1, 1, 2, 2, 3, 3], "jet": SIGNAL} | NAMED
    path = write(tmp_path / "a.csv", columns)
    data = load_snapshots(path, times="clock", runs="batch", parameters="gain", inputs=["jet"])
    np.testing.assert_array_equal(data.values, U[:, :5])
    np.testing.assert_array_equal(data.inputs, each(SIGNAL))
    assert [data.roles[name] for name in ("clock", "batch", "gain", "jet")] == [
        "time",
        "run",
        "parameter",
        "input",
    ]
    np.testing.assert_array_equal(load_snapshots(path, times="clock", field="top,inlet").values, U[:, [2, 0]])
    with pytest.raises(InputError, match="no 'valve' for --inputs"):
        load_snapshots(path, times="clock", inputs="valve")


def test_a_signal_in_a_long_table_is_no_field(tmp_path):
    path = write(tmp_path / "a.csv", {"t": t, "control": each(SIGNAL), "lift": t**2, "x": X, "y": Y, "u": U})
    data = load_snapshots(path)
    assert data.input_names == ("control",) and "not used: lift" in " ".join(data.notes)
    np.testing.assert_array_equal(load_snapshots(path, inputs="lift").inputs, t**2)


def test_fluent_reports_and_complex_numbers(tmp_path):
    titles = " ".join(f'"p-{i}"' for i in range(N))
    header = f'"p-rfile"\n"Time Step" "p-0 etc.."\n("Time Step" {titles} "flow-time")'
    np.savetxt(tmp_path / "p.out", np.c_[1 : T + 1, U, TIMES], header=header, comments="")
    np.testing.assert_array_equal(load_snapshots(tmp_path / "p.out").values, U)
    np.savetxt(tmp_path / "numpy.txt", U + 1j * V)
    matlab = np.char.add(np.char.mod("%.6f", U), np.char.mod("%+.6fi", V))
    for path in (tmp_path / "numpy.txt", write(tmp_path / "matlab.csv", {"t": TIMES} | family("u", matlab))):
        np.testing.assert_array_equal(load_snapshots(path).values, UV)


FOLDERS = {
    "T first": (lambda i: {"T": V[i], "U:0": U[i], "Points:0": X, "Points:1": Y}, np.hstack([V, U])),
    "a time column": (lambda i: {"TimeStep": i, "Time": TIMES[i], "u": U[i], "x": X, "y": Y}, U),
    "coordinates twice": (lambda i: {"x": X, "y": Y, "u": U[i], "x [m]": X, "y [m]": Y}, U),
    "unknown coordinates": (lambda i: {"a": X, "b": Y, "u": U[i], "v": V[i]}, UV),
    "numbered fields": (lambda i: {"x": X, "y": Y, "c1": U[i], "c2": V[i]}, UV),
    "only numbers of nodes": (lambda i: {"node": np.roll(np.arange(N), i), "u": np.roll(U[i], i)}, U),
    "a wave that travels": (
        lambda i: {"x": np.arange(N), "u": np.roll(U[0], i)},
        [np.roll(U[0], i) for i in range(T)],
    ),
    "a rising temperature": (lambda i: {"x": np.arange(N), "t": np.sort(U[i])}, np.sort(U)),
    "one row each": (lambda i: {"t": [TIMES[i]]} | family("u", U[i]), U),
}


@pytest.mark.parametrize("case", FOLDERS)
def test_one_table_a_snapshot(tmp_path, case):
    columns, expected = FOLDERS[case]
    for step in range(T):
        write(tmp_path / f"s{step}.csv", columns(step))
    np.testing.assert_array_equal(load_snapshots(tmp_path).values, expected)


def test_a_column_of_volumes_gives_the_norm(tmp_path):
    for step in range(T):
        write(tmp_path / f"s{step}.csv", {"x": X, "y": Y, "cell-volume": 1 + X, "p": U[step]})
    data = load_snapshots(tmp_path)
    np.testing.assert_array_equal(data.values, U)
    np.testing.assert_array_equal(data.mass.diagonal(), 1 + X)


@pytest.mark.parametrize(
    "names",
    [
        ["-30/p.csv", "-20/p.csv", "-5/p.csv", "0/p.csv", "5/p.csv", "10/p.csv"],
        ["t-2.csv", "t-1.5.csv", "t-1.csv", "t0.csv", "t1e-05.csv", "t1.csv"],
        ["export-0.100", "export-0.25", "export-0.5", "export-1.0", "export-2.0", "export-10.0"],
        ["u_0p1.csv", "u_0p25.csv", "u_0p5.csv", "u_1.csv", "u_1p5.csv", "u_10.csv"],
        ["u.csv.1", "u.csv.2", "u.csv.3", "u.csv.10", "u.csv.11", "u.csv.100"],
        [f"u_{day:%d-%m-%Y}.csv" for day in DAYS],
        [f"u_{day:%Y-%m-%d}.csv" for day in DAYS],
        [f"u_{month}.csv" for month in ("Oct2020", "Nov2020", "Dec2020", "Jan2021", "Feb2021", "Mar2021")],
        [f"u_{month}.csv" for month in ("10-2020", "11-2020", "12-2020", "01-2021", "02-2021", "03-2021")],
    ],
)
def test_files_are_ordered_by_the_numbers_and_dates_in_their_names(tmp_path, names):
    for step, name in enumerate(names):
        write(tmp_path / name, {"x": X, "y": Y, "u": U[step]})
    np.testing.assert_array_equal(load_snapshots(tmp_path).values, U)


def test_the_files_own_times_come_before_their_names(tmp_path):
    for step, name in enumerate("fbdace"):
        write(tmp_path / "column" / f"{name}.csv", {"time": TIMES[step], "x": X, "y": Y, "u": U[step]})
        path = write(tmp_path / "title" / f"{name}.csv", {"x": X, "y": Y, "u": U[step]})
        path.write_text(f"# time = {TIMES[step]}\n{path.read_text()}")
    for folder in ("column", "title"):
        data = load_snapshots(tmp_path / folder)
        np.testing.assert_array_equal(data.values, U)
        np.testing.assert_array_equal(data.times, TIMES)


def write_runs(folder, form, kind):
    for value, run in ((50, U), (100, V)):
        name = form.format(value)
        if kind == "steps":
            for step in range(T):
                write(folder / name / f"u_{step}.csv", {"x": X, "y": Y, "u": run[step]})
        else:
            columns = {
                "wide": {"t": TIMES} | family("u", run),
                "long": {"t": t, "x": X, "y": Y, "u": run},
                "columns": {"x": X, "y": Y} | {f"u @ t={time}": run[i] for i, time in enumerate(TIMES)},
            }
            write(folder / f"{name}.csv", columns[kind])


@pytest.mark.parametrize("kind", ["wide", "long", "columns", "steps"])
@pytest.mark.parametrize(
    ("form", "parameters"), [("run{}", ()), ("data_{}", ()), ("Re{}", ("Re",)), ("a={}", ("a",))]
)
def test_a_folder_of_runs(tmp_path, kind, form, parameters):
    write_runs(tmp_path, form, kind)
    data = load_snapshots(tmp_path)
    np.testing.assert_array_equal(data.values, TWO_RUNS)
    assert (data.runs == data.runs[0]).tolist() == [True] * T + [False] * T
    assert data.parameter_names == parameters


def test_parameters_from_a_table_with_one_row_a_run(tmp_path):
    write_runs(tmp_path / "runs", "run{}", "wide")
    table = write(tmp_path / "settings.csv", {"run": [50, 100], "speed": [3.0, 4.0]})
    data = load_snapshots(tmp_path / "runs", parameters=str(table))
    assert data.parameter_names == ("speed",) and data.parameters[:, 0].tolist() == [3] * T + [4] * T
    with pytest.raises(InputError, match="3 rows, but there are 12 snapshots in 2 runs"):
        load_snapshots(tmp_path / "runs", parameters=[1, 2, 3])


def test_files_that_follow_each_other_are_one_run(tmp_path):
    write(tmp_path / "b.csv", {"t": TIMES[:3]} | family("u", U[:3]))
    write(tmp_path / "a.csv", {"t": TIMES[3:]} | family("u", U[3:]))
    data = load_snapshots(tmp_path)
    np.testing.assert_array_equal(data.values, U)
    assert data.runs is None


@pytest.mark.parametrize(("flag", "valid", "invalid"), [("CHC", 1, -1), ("isValid", 1, 0), ("flags", 0, 1)])
def test_vectors_flagged_invalid(tmp_path, flag, valid, invalid):
    bad = np.zeros((T, N), bool)
    bad[2, 4] = bad[3, 9] = True
    for step in range(T):
        u, v = np.where(bad[step], 9.99e9, [U[step], V[step]])
        write(
            tmp_path / f"{step}.csv",
            {"x": X, "y": Y, "u": u, "v": v, flag: np.where(bad[step], invalid, valid)},
        )
    if flag == "flags":
        assert "2 vectors are flagged by flags, and read" in " ".join(load_snapshots(tmp_path).notes)
    else:
        with pytest.raises(InputError, match=f"2.csv.*flagged invalid by {flag}.*--missing drop"):
            load_snapshots(tmp_path)
    dropped = load_snapshots(tmp_path, missing="drop")
    np.testing.assert_array_equal(dropped.values, np.delete(UV, [4, 9, N + 4, N + 9], axis=1))
    assert "2 of 20 points are missing in some" in " ".join(dropped.notes)
    assert load_snapshots(tmp_path, missing="fill").values[2, 4] == pytest.approx(U[[1, 3], 4].mean())
    assert load_snapshots(tmp_path, missing="keep").values[2, 4] == 9.99e9


def test_tecplot_zones_of_one_time_make_one_snapshot_and_may_share_variables(tmp_path):
    text = 'VARIABLES = "X" "Y" "P"\n'
    for step, time in enumerate(TIMES):
        for block, field in enumerate((U, V)):
            shared = f", VARSHARELIST=([1-2]={block + 1})" if step else ""
            text += f"ZONE I=5, J=4, DATAPACKING=POINT, SOLUTIONTIME={time}{shared}\n"
            rows = np.c_[X + 3 * block, Y, field[step]][:, 2 if step else 0 :]
            text += "".join(" ".join(map(str, row)) + "\n" for row in rows)
    (tmp_path / "a.dat").write_text(text)
    data = load_snapshots(tmp_path / "a.dat")
    np.testing.assert_array_equal(data.values, UV)
    np.testing.assert_array_equal(data.times, TIMES)


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.active.append(["Measured by A. Lovelace"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


def test_workbooks(tmp_path):
    path, titles = tmp_path / "a.xlsx", list(family("u", U))

    def wide(clock, run):
        return [
            ["Rig 2"],
            [],
            ["time", *titles],
            *([time, *row] for time, row in zip(clock, run, strict=True)),
        ]

    data = load_snapshots(workbook(path, {"data": wide(DAYS, U), "rig": [["length", 2], ["width", 3]]}))
    np.testing.assert_array_equal(data.values, U)
    np.testing.assert_array_equal(data.times, np.arange(T))
    steps = {f"t={time}": [["x", "y", "u"], *np.c_[X, Y, U[i]]] for i, time in enumerate(TIMES)}
    np.testing.assert_array_equal(load_snapshots(workbook(path, steps)).times, TIMES)
    data = load_snapshots(workbook(path, {"run 1": wide(TIMES, U), "run 2": wide(TIMES, V)}))
    np.testing.assert_array_equal(data.values, TWO_RUNS)
    with pytest.raises(InputError, match="several sheets: speed, pressure"):
        load_snapshots(workbook(path, {"speed": wide(TIMES, U), "pressure": wide(TIMES, V)}))
    np.testing.assert_array_equal(load_snapshots(f"{path}:pressure").values, V)


def test_a_component_that_drowns_the_others_gets_a_note(tmp_path):
    for scale, expected in ((1e4, True), (2, False)):
        path = write(tmp_path / "a.csv", {"t": t, "x": X, "y": Y, "u": U, "v": V / 1e3, "p": scale * W})
        assert ("--weights auto" in " ".join(load_snapshots(path).notes)) == expected
        assert "--weights" not in " ".join(load_snapshots(path, weights="auto").notes)


def test_one_snapshot_fits_the_model_of_its_series(tmp_path):
    for step in range(T):
        write(
            tmp_path / f"s{step}.csv",
            {"T": V[step], "time": TIMES[step], "r": X, "z": Y, "u": U[step], "rho": 1},
        )
    data = load_snapshots(tmp_path)
    np.testing.assert_array_equal(
        load_snapshots(tmp_path / "s3.csv", like=data.domain).values, data.values[3:4]
    )


@pytest.mark.parametrize("axes", [("radius", "angle"), ("east", "north"), ("rho", "phi")])
def test_coordinates_of_any_name_before_marked_snapshots(tmp_path, axes):
    places = dict(zip(axes, (X, Y), strict=True))
    steps = {f"T (K) @ t={time}": state for time, state in zip(TIMES, U, strict=True)}
    for path in (
        write(tmp_path / "a.csv", places | steps),
        write(tmp_path / "b.csv", {"t": t, **places, "u": U}),
    ):
        data = load_snapshots(path)
        np.testing.assert_array_equal(data.values, U)
        np.testing.assert_array_equal(data.nodes, np.column_stack([X, Y]))


def test_an_unknown_column_beside_numbered_ones_needs_a_flag(tmp_path):
    path = write(tmp_path / "a.csv", {"x": X, "angle": Y, **family("u", U.T)})
    with pytest.raises(InputError, match="--times angle.*--nodes x,angle"):
        load_snapshots(path)
    np.testing.assert_array_equal(load_snapshots(path, nodes="x,angle").values, U)


@pytest.mark.parametrize("form", ["%d-%b-%Y", "%b %d, %Y", "%FT%TZ"])
@pytest.mark.parametrize("places", [{"lon": X, "lat": Y}, {"site": [f"s{i}" for i in range(N)]}])
def test_one_column_a_date(tmp_path, form, places):
    data = load_snapshots(write(tmp_path / "a.csv", places | dict(zip(days(form)[:, 0], U, strict=True))))
    np.testing.assert_array_equal(data.values, U)
    assert data.times.tolist() == list(range(T))


def test_rows_without_an_order_follow_their_only_key(tmp_path):
    order = np.random.default_rng(0).permutation(T * N)
    columns = {"phase": TIMES.repeat(N), "x": np.tile(np.arange(N), T), "u": U.ravel()}
    data = load_snapshots(write(tmp_path / "a.csv", {name: v[order] for name, v in columns.items()}))
    np.testing.assert_array_equal(data.values[:, np.argsort(data.nodes[:, 0])], U)


def test_many_numbered_fields_at_numbered_nodes(tmp_path):
    species = np.random.default_rng(0).normal(size=(T, N, 15)).round(6)
    data = load_snapshots(write(tmp_path / "a.csv", {"t": t, "node": np.arange(N), **family("Y", species)}))
    np.testing.assert_array_equal(data.domain.fields(data.values), species)


def test_one_row_a_time_and_channel(tmp_path):
    columns = {"time": t, "channel": [f"S{i}" for i in range(N)], "p": U}
    np.testing.assert_array_equal(load_snapshots(write(tmp_path / "a.csv", columns)).values, U)


def test_counters_and_settings_of_the_solver_are_no_unknowns(tmp_path):
    sensors = {f"{letter}_top": U[:, i] for i, letter in enumerate("abcdefgh")}
    others = {"nstep": 20 * np.arange(T), "time": TIMES, "delta-time": 0.25, "u_ctrl": V[:, 0]}
    data = load_snapshots(write(tmp_path / "a.csv", others | sensors))
    np.testing.assert_array_equal(data.values, U[:, :8])
    assert data.input_names == ("u_ctrl",) and data.roles["nstep"] == "bookkeeping"
    assert all(name in data.roles["state"] for name in sensors)


def test_comsol_sweeps_whose_commas_are_not_quoted(tmp_path):
    header = "% x,y," + ",".join(f"T (degC) @ {i}: L={i}, h={9 - i}" for i in range(1, T + 1))
    np.savetxt(tmp_path / "a.csv", np.column_stack([X, Y, U.T]), delimiter=",", header=header, comments="")
    data = load_snapshots(tmp_path / "a.csv")
    np.testing.assert_array_equal(data.values, U)
    assert data.parameter_names == ("L", "h")


def test_complex_numbers_without_a_real_part(tmp_path):
    real = np.where(U > 1, 0, U)
    data = load_snapshots(write(tmp_path / "a.csv", {"t": t, "x": X, "y": Y, "psi": real + 1j * V}))
    np.testing.assert_array_equal(data.values, np.hstack([real, V]))


@pytest.mark.parametrize(
    "stems",
    [
        "t-0.20 t-0.10 t+0.00 t+0.10 t+0.20 t+0.30",
        "u_0_75 u_0_9 u_1_05 u_1_2 u_1_35 u_1_5",
        "u_0,75 u_0,9 u_1,05 u_1,2 u_1,35 u_1,5",
        "sst_jan sst_feb sst_mar sst_apr sst_may sst_jun",
        "u_29122021 u_30122021 u_31122021 u_01012022 u_02012022 u_03012022",
        "Re1e2 Re5e2 Re1e3 Re2e3 Re1e4 Re2e4",
    ],
)
def test_other_spellings_in_the_names_of_files(tmp_path, stems):
    for stem, state in zip(stems.split(), U, strict=True):
        write(tmp_path / f"{stem}.csv", {"x": X, "y": Y, "u": state})
    np.testing.assert_array_equal(load_snapshots(tmp_path).values, U)


@pytest.mark.parametrize(("flag", "valid", "invalid"), [("is_valid", True, False), ("outlier", 0, 1)])
def test_other_flags_of_validity(tmp_path, flag, valid, invalid):
    for step, state in enumerate(U):
        write(
            tmp_path / f"{step}.csv",
            {"x": X, "y": Y, "u": state, flag: [invalid if step == 2 else valid] + [valid] * (N - 1)},
        )
    np.testing.assert_array_equal(load_snapshots(tmp_path, missing="drop").values, U[:, 1:])


def test_cells_merged_downwards_hold_for_all_of_their_rows(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["t", "x", "y", "u"])
    for step, time in enumerate(TIMES):
        for row in zip([time] * N, X, Y, U[step], strict=True):
            book.active.append(row)
        book.active.merge_cells(f"A{2 + step * N}:A{1 + (step + 1) * N}")
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_array_equal(load_snapshots(tmp_path / "a.xlsx").values, U)


def test_runs_without_a_header_that_start_with_their_times(tmp_path):
    for number, run in enumerate((U, V)):
        np.savetxt(tmp_path / f"out{number}.dat", np.column_stack([TIMES, run]))
    data = load_snapshots(tmp_path)
    np.testing.assert_array_equal(data.values, TWO_RUNS)
    assert len(set(data.runs)) == 2


@pytest.mark.parametrize("labels", [TIMES, days("%F")[:, 0]])
def test_a_last_row_of_totals_is_no_snapshot(tmp_path, labels):
    columns = {"time": [*map(str, labels), "Total"], **family("u", np.vstack([U, U.sum(axis=0)]))}
    np.testing.assert_array_equal(load_snapshots(write(tmp_path / "a.csv", columns)).values, U)


def test_runs_whose_columns_come_in_other_orders(tmp_path):
    write(tmp_path / "run1.csv", {"t": TIMES, **family("u", U)})
    write(tmp_path / "run2.csv", {"t": TIMES, **dict(reversed(family("u", V).items()))})
    np.testing.assert_array_equal(load_snapshots(tmp_path).values, TWO_RUNS)
