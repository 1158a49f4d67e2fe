import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from keras_pae.data import load_snapshots
from keras_pae.data.reading.formats.decoding import read_text
from keras_pae.data.reading.formats.text import parse_table
from keras_pae.data.reading.options import read_columns
from keras_pae.errors import InputError

SPELLINGS = {
    "shortest": repr,
    "exponent": "{:.17e}".format,
    "fortran": lambda value: f"{value:.17E}".replace("E", "D"),
    "signed": "{:+.17g}".format,
}


@st.composite
def dialects(draw):
    delimiter = draw(st.sampled_from([",", ", ", ";", "; ", "\t", " ", "   ", "|"]))
    return {
        "delimiter": delimiter,
        "decimal": draw(st.sampled_from(".," if "," not in delimiter else ".")),
        "spelling": draw(st.sampled_from(list(SPELLINGS))),
        "quote": draw(st.sampled_from(["", "", '"'])),
        "header": draw(st.sampled_from([None, "", "# ", "% "])),
        "title": draw(
            st.sampled_from([[], ["Jet, run 7 at 20 °C"], ["# exported 2024-01-02", "Messung; Nr. 3"]])
        ),
        "trailing": draw(st.booleans()),
        "blank": draw(st.sampled_from([None, "", "  ", delimiter * 2])),
        "newline": draw(st.sampled_from(["\n", "\r\n", "\r"])),
        "encoding": draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])),
    }


def written(values, names, dialect):
    def line(cells):
        quoted = (dialect["quote"] + cell + dialect["quote"] for cell in cells)
        return dialect["delimiter"].join(quoted) + dialect["delimiter"] * dialect["trailing"]

    spell = SPELLINGS[dialect["spelling"]]
    rows = [line(spell(value).replace(".", dialect["decimal"]) for value in row) for row in values.tolist()]
    if dialect["blank"] is not None:
        rows = [dialect["blank"], rows[0], dialect["blank"], *rows[1:], dialect["blank"]]
    header = [] if dialect["header"] is None else [dialect["header"] + line(names)]
    return dialect["newline"].join(dialect["title"] + header + rows).encode(dialect["encoding"])


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(dialect=dialects(), rows=st.integers(2, 30), columns=st.integers(2, 6), seed=st.integers(0, 999))
def test_every_dialect_gives_the_same_numbers(tmp_path_factory, dialect, rows, columns, seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=(rows, columns)) * 10.0 ** random.integers(-9, 9, size=(rows, columns))
    values[random.random(values.shape) < 0.1] = 0
    names = ("x[mm]", "y[mm]", "U[m/s]", "V[m/s]", "p", "T")[:columns]
    path = tmp_path_factory.getbasetemp() / "dialect.txt"
    path.write_bytes(written(values, names, dialect))
    table = parse_table(read_text(path), path)
    np.testing.assert_array_equal(table.values, values, strict=True)
    assert dialect["header"] is None or table.header == names


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    dialect=dialects(),
    row=st.integers(0, 7),
    column=st.integers(0, 3),
    typo=st.sampled_from(["1.2.3", "4x", "***"]),
)
def test_a_typo_anywhere_is_refused_and_never_skipped(dialect, row, column, typo):
    values = np.random.default_rng(0).normal(size=(8, 4))
    text = written(values, "abcd", dialect | {"encoding": "utf-8", "newline": "\n"}).decode()
    victim = SPELLINGS[dialect["spelling"]](values[row, column].item()).replace(".", dialect["decimal"])
    line = text[: text.index(victim)].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}, column {column + 1}"):
        parse_table(text.replace(victim, typo), "a.txt")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" 1.0E+00-2.0E+00\n-3.0-100 4.0D+00", [[1, -2], [-3e-100, 4]]),
        ('"1,5","2,25"\n"0,5","3"', [[1.5, 2.25], [0.5, 3]]),
        ("1.234,5;2,5\n3;4", [[1234.5, 2.5], [3, 4]]),
        ('"1,234.5",2.5\n3,4', [[1234.5, 2.5], [3, 4]]),
        ("1,500;2,250\n3,125;4,000", [[1.5, 2.25], [3.125, 4]]),
        ("1,5\n0,05\n2", [[1.5], [0.05], [2]]),
        ("1,5\n2,7\n3,9", [[1, 5], [2, 7], [3, 9]]),
        ("1,,3\n4,NA,nan\n7,8,9", [[1, np.nan, 3], [4, np.nan, np.nan], [7, 8, 9]]),
        ("1\t\t3\n4\t5\t6", [[1, np.nan, 3], [4, 5, 6]]),
        (",1,2\n,3,4", [[1, 2], [3, 4]]),
        ("2 3\n1.5 2 3\n4 5 6", [[1.5, 2, 3], [4, 5, 6]]),
        ("case,a,b\nlow,1,2\nhigh,3,4", [[1, 2], [3, 4]]),
        ("date,a,b\n2024-01-01,1,2\n2024-01-02,3,4", [[1, 2], [3, 4]]),
        ("Points: 2\nRe = 100\n1 2\n3 4\nEnd of file", [[1, 2], [3, 4]]),
        ("a,b\n1,2\na,b\n3,4\n5,6", [[1, 2], [3, 4], [5, 6]]),
        ("0,1,2\n3,4,5", [[0, 1, 2], [3, 4, 5]]),
        ("0,1\n0.5,0.5", [[0, 1], [0.5, 0.5]]),
        ("0,1,2,3,4\n3.5,4.0,5.0,1.0,2.0", [[3.5, 4, 5, 1, 2]]),
    ],
)
def test_spellings_of_numbers_and_what_surrounds_them(text, expected):
    np.testing.assert_array_equal(parse_table(text, "a.txt").values, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5,6\n7,8", "line 3: found 2 values.*truncated"),
        ("1.5,2\n4,5,6\n7,8,9\n1,2,3", "line 1: found 2 values"),
        ("#DIV/0!,2.5,3.5\n4,5,6\n7,8,9", "line 1, column 1"),
        ("1\t1,234\n2\t999", "decimal comma or a thousands separator"),
    ],
)
def test_ragged_and_ambiguous_tables_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text, "a.txt")


def table(path, array, header="", **options):
    np.savetxt(path, array, header=header, comments="", **{"delimiter": ","} | options)
    return path


def test_one_matrix_with_and_without_headers(flow, tmp_path):
    path, values = tmp_path / "a.csv", flow.blocked
    numbers = ",".join(map(str, range(126)))
    for array, header in [
        (values, ""),
        (values, numbers),
        (np.c_[np.arange(12), values], f",{numbers}"),
        (np.c_[flow.times, values], "," + ",".join(map(str, np.linspace(0, 1, 126)))),
        (values.T, ",".join(f"t={time:g}" for time in flow.times)),
        (values.T, ",".join(f"snapshot_{step}" for step in range(12))),
        (np.c_[flow.times, values], "Time [s]," + ",".join(f"u{i}" for i in range(126))),
    ]:
        data = load_snapshots(table(path, array, header))
        np.testing.assert_array_equal(data.values, values, header[:20])
    np.testing.assert_array_equal(data.times, flow.times)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(path.read_bytes()))
    np.testing.assert_array_equal(load_snapshots(tmp_path / "a.csv.gz").values, values)
    with pytest.raises(InputError, match="--time-axis"):
        load_snapshots(table(path, values.T))


def test_first_rows_and_columns_that_are_no_data(flow, tmp_path):
    path, values = tmp_path / "a.csv", flow.grid[:, 0, :, 0]
    x, t = (",".join(map(str, ticks)) for ticks in (flow.x, flow.times))
    for array, header in [(np.c_[flow.times, values], f"t/x,{x}"), (np.c_[flow.x, values.T], f"x,{t}")]:
        data = load_snapshots(table(path, array, header))
        for found, expected in ((data.values, values), (data.times, flow.times), (data.nodes[:, 0], flow.x)):
            np.testing.assert_array_equal(found, expected)
    data = load_snapshots(table(path, np.c_[flow.times, values[:, :4]], "t,x,y,z,energy"))
    np.testing.assert_array_equal(data.values, values[:, :4])
    assert "column 1 rises evenly" in " ".join(
        load_snapshots(table(path, np.c_[flow.times, flow.blocked])).notes
    )


def test_one_file_with_coordinates_and_all_steps(flow, tmp_path):
    wide = np.c_[flow.nodes, flow.fields.transpose(1, 0, 2).reshape(63, -1)]
    comsol = "% Model: wake.mph\n% x y " + " ".join(f"{c} (m/s) @ t={t:g}" for t in flow.times for c in "uv")
    data = load_snapshots(table(tmp_path / "comsol.txt", wide, comsol, delimiter=" "))
    flow.check(data)
    np.testing.assert_allclose(data.times, flow.times)
    long = np.c_[flow.times.repeat(63), np.tile(flow.nodes, (12, 1)), flow.fields.reshape(-1, 2)]
    flow.check(
        load_snapshots(table(tmp_path / "long.csv", np.random.default_rng(0).permutation(long), "t,x,y,u,v"))
    )


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        ("x[mm]\ty[mm]\tU[m/s]\tV[m/s]\t", "\t"),
        ("x [m] y [m] u [m/s] v [m/s]", " "),
        ("PIVlab\nFRAME: 1, conversion factor: 1\nx [px],y [px],u [px/frame],v [px/frame]", ","),
        ("x;y;u;v\nmm;mm;m/s;m/s", ";"),
        ('#DaVis 8.1.6 2D-vector 16 7 9 "position" "mm" "velocity" "m/s"', "\t"),
        ('TITLE = "jet"\nVARIABLES = "x", "y",\n"Vx", "Vy"\nZONE T="Frame 0", I=9, J=7, F=POINT', " "),
        ('TITLE="jet" VARIABLES="X mm", "Y mm", "U m/s", "V m/s", ZONE I=9, J=7, F=POINT', ", "),
        ("", " "),
    ],
)
def test_a_folder_in_natural_order_with_rows_in_any_order(flow, tmp_path, header, delimiter):
    for step, state in enumerate(flow.fields):
        rows = np.random.default_rng(step).permutation(np.c_[flow.nodes, state])
        table(tmp_path / f"B{step}.dat", rows, header, delimiter=delimiter)
    (tmp_path / "README.txt").write_text("A jet.")
    (tmp_path / "settings.dat").write_text("dt 1")
    data = load_snapshots(tmp_path)
    flow.check(data)
    assert data.n_components == 2


def test_a_whole_period_without_headers_keeps_its_fields(flow, tmp_path):
    for step in range(13):
        table(tmp_path / f"{step}.txt", np.c_[flow.nodes, flow.fields[step % 12]])
    flow.check(load_snapshots(tmp_path)[:12])


def test_columns_are_found_by_name_and_flags_are_no_field(flow, tmp_path, all_lazy):
    for step, state in enumerate(flow.fields):
        rows = np.c_[state, np.zeros(63), np.ones(63), flow.nodes, np.zeros(63)]
        rows[5, :3] = np.nan
        header = '"U:0","U:1","U:2","vtkValidPointMask","Points:0","Points:1","Points:2"'
        table(tmp_path / f"t_{0.25 * (step - 4):g}.csv", rows, header)
    data = load_snapshots(tmp_path)
    flow.check(data, points=62)
    assert data.domain.component_names == ("U:0", "U:1")
    flow.check(load_snapshots(tmp_path, field="U:0"), 1, points=62)


@pytest.mark.parametrize("shape", [(63, 1), (1, 63), (7, 9)])
def test_a_folder_of_bare_values(flow, tmp_path, shape):
    for step, state in enumerate(flow.fields[..., 0]):
        table(tmp_path / f"{step}.csv", state.reshape(shape))
    data = load_snapshots(tmp_path)
    np.testing.assert_array_equal(data.values, flow.fields[..., 0])
    assert data.domain.grid_shape == (shape if shape == (7, 9) else None)


def test_a_folder_that_is_not_one_series_is_refused(flow, tmp_path):
    for step, state in enumerate(flow.fields):
        table(tmp_path / f"a{step}.csv", np.c_[flow.nodes, state], "x,y,u,v")
    table(tmp_path / "a5.csv", np.c_[flow.nodes + 0.1, state], "x,y,u,v")
    with pytest.raises(InputError, match="a5.csv has other points"):
        load_snapshots(tmp_path)
    table(tmp_path / "a5.csv", np.c_[flow.nodes, state][:40], "x,y,u,v")
    with pytest.raises(InputError, match=r"a5.csv has u of shape \(40, 1\)"):
        load_snapshots(tmp_path)
    state[10, 1] = np.nan
    table(tmp_path / "a5.csv", np.c_[flow.nodes, state], "x,y,u,v")
    with pytest.raises(InputError, match=r"snapshot 5 \(.*a5.csv\) has a NaN.*point 10 at \(0.25, -0.83"):
        load_snapshots(tmp_path)
    for step in range(2):
        table(tmp_path / f"b{step}.csv", state)
    with pytest.raises(InputError, match=r"several series.*a\*.csv, b\*.csv"):
        load_snapshots(tmp_path)


def test_tecplot_zones_in_blocks_with_elements(flow, tmp_path):
    text = "VARIABLES = X Y U V\n"
    for time, state in zip(flow.times, flow.fields, strict=True):
        text += f"ZONE N=63, E=48, DATAPACKING=BLOCK, ZONETYPE=FEQUADRILATERAL\n SOLUTIONTIME={time}\n"
        text += "".join(" ".join(map(str, row)) + "\n" for row in [*flow.nodes.T, *state.T, *flow.quads + 1])
    (tmp_path / "a.dat").write_text(text)
    data = load_snapshots(tmp_path / "a.dat")
    flow.check(data)
    np.testing.assert_array_equal(data.times, flow.times)
    assert data.mass.sum() == pytest.approx(2 * flow.area)


def test_columns_of_new_parameters(tmp_path):
    (tmp_path / "a.csv").write_text("time,Re\n0.5,100\n")
    np.save(tmp_path / "a.npy", [[0.5, 100]])
    for name, expected in (("a.csv", ("time", "Re")), ("a.npy", None)):
        values, titles = read_columns(tmp_path / name)
        assert values.tolist() == [[0.5, 100]] and titles == expected
