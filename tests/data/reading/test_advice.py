"""Whichever flag a refusal or a note advises, following it gives a consistent reading."""

import re

import numpy as np
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from keras_pae.data import load_snapshots
from keras_pae.errors import InputError

ADVICE = re.compile(r"--(runs|time-axis|layout|missing|field|times) (?!\(|\w+=)([\w,/]*\w)")
VALUES = {
    "runs": r"files|groups|none|[\d,]+",
    "field": r"[uv][\w,/]*",
    "times": r"column\d",
    "missing": "drop|fill",
}
VALUES |= {"time-axis": "first|last", "layout": "blocked|interleaved"}


def advised(text):
    pairs = ADVICE.findall(re.sub(r"leave out --\S+ \w+", "", text))
    return {(flag.replace("-", "_"), value) for flag, value in pairs if re.fullmatch(VALUES[flag], value)}


def follow(path, options, total, depth=0):
    """Read with these options, and then with each one that is advised."""
    try:
        data = load_snapshots(path, **options)
    except InputError as error:
        text = str(error)
        assert advised(text) - set(options.items()) or not options, f"{options} leads nowhere: {text}"
    else:
        text = " ".join(data.notes)
        if "field" not in options and "missing" not in options:
            assert data.values.size == total, f"{options} loses values"
        for name, axes in data.schema.axes.items():
            for axis in re.findall(r"\d", str(options.get("runs"))):
                assert axes[int(axis)] == "run", f"{options} is ignored for {name}"
        if re.fullmatch(r"files|groups|[\d,]+", str(options.get("runs"))):
            assert len(set(data.runs)) > 1, f"{options} gives no runs"
    for option, value in advised(text) - set(options.items()) if depth < 2 else ():
        if option == "runs" and value[0].isdigit():  # no axis that counts runs is turned into something else
            assert set(re.findall(r"axis (\d) holds \d+ runs", text)) <= set(value.split(","))
        follow(path, options | {option: value}, total, depth + 1)


def save(path, arrays):
    scipy.io.savemat(path, arrays) if path.suffix == ".mat" else np.savez(path, **arrays)


SIDE = st.sets(st.sampled_from(["t", "x", "mu"]))
SUFFIX = st.sampled_from([".npz", ".mat"])
PROPERTY = settings(max_examples=120, derandomize=True, deadline=None, database=None)


@PROPERTY
@given(
    st.permutations(range(5)),
    st.sampled_from([1, 2, 3, 5]),
    st.sampled_from([1, 4]),
    st.integers(1, 3),
    SIDE,
    SUFFIX,
)
def test_advice_on_the_axes_of_an_array(tmp_path_factory, order, runs, more_runs, components, side, suffix):
    u = np.random.default_rng(0).random((runs, more_runs, 9, 20, components)).transpose(order).squeeze()
    known = {"t": np.arange(9.0), "x": np.arange(20.0), "mu": np.arange(runs) + 0.5}
    path = tmp_path_factory.mktemp("advice") / f"a{suffix}"
    save(path, {"u": u} | {name: known[name] for name in sorted(side)})
    follow(path, {}, u.size)


@PROPERTY
@given(
    st.sampled_from(["run{}", "Re{}00", "part_{}"]),
    st.sampled_from([[9, 9], [9, 7, 8], [9] * 5]),
    st.sampled_from([(20,), (20, 2), (7, 8)]),
    st.sampled_from(["files", "suffixes"]),
    st.booleans(),
    SIDE,
)
def test_advice_on_files_and_numbered_arrays(tmp_path_factory, name, lengths, space, form, time_last, side):
    folder, total, arrays = tmp_path_factory.mktemp("advice"), 0, {}
    for number, length in enumerate(lengths, 1):
        u = np.random.default_rng(number).random((length, *space))
        known = {"t": np.arange(length) / 2, "x": np.arange(space[0]), "mu": number}
        own = {"u": np.moveaxis(u, 0, -1) if time_last else u} | {key: known[key] for key in sorted(side)}
        total += u.size
        if form == "files":
            save(folder / f"{name.format(number)}.npz", own)
        arrays |= {key if key == "x" else f"{key}_{number}": value for key, value in own.items()}
    if form == "suffixes":
        save(folder / "a.npz", arrays)
    follow(folder, {}, total)
