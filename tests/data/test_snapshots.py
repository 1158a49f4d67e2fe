import io

import numpy as np
import pytest
from scipy import sparse

from keras_pae.data import Domain, Snapshots, load_snapshots
from keras_pae.errors import InputError


@pytest.mark.parametrize("layout", ["blocked", "interleaved"])
def test_layout_tells_the_column_of_each_node_and_component(flow, layout):
    data = Snapshots(getattr(flow, layout), flow.nodes, layout=layout)
    flow.check(data)
    np.testing.assert_array_equal(data.values[:, data.domain.index], flow.fields)


def test_grids_flatten_as_reshape_does_and_get_index_coordinates(flow):
    for grid in (flow.grid, flow.grid.transpose(0, 3, 1, 2), flow.grid[..., 0]):
        data = Snapshots(grid)
        np.testing.assert_array_equal(data.values, grid.reshape(12, -1))
        np.testing.assert_array_equal(data.domain.fields(data.values)[..., 0], flow.fields[..., 0])
        assert data.domain.grid_shape == (7, 9)
        assert data.nodes[[1, 9]].tolist() == [[1, 0], [0, 1]]
    np.testing.assert_array_equal(Snapshots(flow.grid, layout="blocked").values, flow.blocked)


@pytest.mark.parametrize(
    ("given", "kept"), [("<f4", "f4"), (">f4", "f4"), ("f8", "f8"), ("i8", "f8"), ("f2", "f4")]
)
def test_precision_is_kept(given, kept):
    assert Snapshots(np.ones((3, 4), given)).values.dtype == np.dtype(kept)


def test_slices_share_the_domain_and_the_memory(flow):
    data = Snapshots(flow.blocked, flow.nodes, times=flow.times)
    train, test = data.split(8)
    assert (len(train), len(test), test.times[0]) == (8, 4, flow.times[8])
    assert test.domain is data.domain and np.shares_memory(test.values, data.values)
    with pytest.raises(InputError, match="from 1 to the 12 snapshots, but is 13"):
        data.split(13)


def test_the_callers_arrays_are_left_alone(flow):
    arrays = [flow.blocked, flow.nodes.copy(), flow.cells + 1, np.ones(63), flow.times.copy()]
    arrays[0][:, [0, 63]] = np.nan
    for array in arrays:
        array.flags.writeable = False
    assert Snapshots(*arrays, weights=[1, 2]).domain.size == 124


def test_points_missing_throughout_are_left_out_and_restored(flow):
    values = np.ma.masked_array(flow.blocked)
    values[:, [10, 73]] = np.ma.masked
    data = Snapshots(values, flow.nodes, flow.cells)
    flow.check(data, points=62)
    assert data.mass.shape == (124, 124) and len(data.cells) == len(flow.cells) - 6
    np.testing.assert_array_equal(data.domain.restore(data.values), values.filled(np.nan))


def spoiled(place, value):
    values = np.ma.ones((6, 8))
    values[place] = value
    return values


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"values": spoiled((3, 5), np.nan)}, "NaN.* snapshot 3, column 5"),
        ({"values": spoiled((0, 5), np.nan)}, "NaN.* snapshot 0, column 5"),
        ({"values": spoiled((2, 1), np.ma.masked)}, "masked.* snapshot 2, column 1"),
        ({"values": spoiled(np.s_[:, 1], np.inf)}, "infinite.* snapshot 0, column 1"),
        ({"values": spoiled(np.s_[:, 5], np.nan), "nodes": np.arange(4)}, "point 1, component 1"),
        ({"values": spoiled(np.s_[:], np.nan)}, "no number"),
        ({"values": np.ones((6, 8), complex)}, "complex"),
        ({"values": np.ones(8)}, r"shape \(8,\)"),
        ({"values": np.ones((0, 8))}, "empty"),
        ({"values": [[1, 2], [3]]}, "differ in length"),
        ({"values": [["a", "b"]]}, "real numbers"),
        ({"nodes": np.arange(6)}, '8 columns but nodes has 6 rows.*time_axis="last"'),
        ({"nodes": [0, 1, np.nan, 3]}, r"nodes has a NaN.*\[2\]"),
        ({"nodes": np.arange(4), "cells": [[0, 1], [2, 7]]}, "node 7 in row 1"),
        ({"cells": [[0, 1]]}, "pass nodes"),
        ({"times": np.arange(5)}, "6 snapshots"),
        ({"layout": "mixed"}, "layout"),
        ({"mass": np.ones(5)}, "5 rows but a snapshot has 8"),
        ({"mass": np.ones((8, 7))}, "square"),
        ({"mass": [1, 1, 0, 1, 1, 1, 1, 1]}, "positive diagonal.* row 2"),
        ({"mass": sparse.eye(8) + 0.1 * sparse.eye(8, k=1)}, "not symmetric: row 0, column 1"),
        ({"mass": sparse.diags([2.0, 1, 2], [-1, 0, 1], (8, 8))}, "not positive definite"),
        ({"mass": sparse.eye(8) * np.nan}, "NaN"),
        ({"weights": [1, 2]}, "one positive number for each component"),
        ({"weights": {"p": 2}}, "names 'p'"),
    ],
)
def test_bad_input_is_refused_with_its_cause_and_place(arguments, message):
    with pytest.raises(InputError, match=message):
        Snapshots(**{"values": np.ones((6, 8))} | arguments)


@pytest.mark.parametrize("layout", ["blocked", "interleaved"])
def test_weights_scale_each_component_inside_the_norm(flow, layout):
    plain = Snapshots(flow.fields, flow.nodes, flow.cells, layout=layout)
    weighted = Snapshots(
        flow.fields / [1, 100], flow.nodes, flow.cells, layout=layout, weights={"state_y": 100}
    )
    u, v = plain.values[3], weighted.values[3]
    assert v @ weighted.mass @ v == pytest.approx(u @ plain.mass @ u)
    automatic = Snapshots(flow.fields, layout=layout, weights="auto").domain.weights
    np.testing.assert_allclose(automatic, flow.fields.var(axis=0).mean(axis=0) ** -0.5)


def assert_same_domain(a, b):
    for key in ("layout", "name", "component_names", "grid_shape", "weights", "mass_source"):
        assert getattr(a, key) == getattr(b, key)
    for key in ("nodes", "cells", "mask", "masked_nodes"):
        np.testing.assert_array_equal(getattr(a, key), getattr(b, key))
    np.testing.assert_allclose(a.mass.toarray(), b.mass.toarray(), rtol=1e-13)


@pytest.mark.parametrize("case", ["bare", "mesh", "masked grid", "masked mesh", "components"])
def test_saved_snapshots_and_domains_come_back_whole(flow, tmp_path, case):
    holed = flow.grid
    holed[:, 2, 3] = np.nan
    data = {
        "bare": lambda: Snapshots(flow.blocked.T.astype("f4")),
        "mesh": lambda: Snapshots(flow.interleaved, flow.nodes, flow.cells, None, flow.times, "interleaved"),
        "masked grid": lambda: Snapshots(
            holed, weights=[1, 3], name="wind", component_names=["east", "north"]
        ),
        "masked mesh": lambda: Snapshots(holed.reshape(12, 63, 2), flow.nodes, flow.cells, layout="blocked"),
        "components": lambda: Snapshots(flow.blocked, mass=np.arange(1, 64)),
    }[case]()
    data.save(tmp_path / "saved.npz")
    again = load_snapshots(tmp_path / "saved.npz")
    np.testing.assert_array_equal(again.values, data.values, strict=True)
    np.testing.assert_array_equal(again.times, data.times)
    assert_same_domain(again.domain, data.domain)
    stream = io.BytesIO()
    data.domain.save(stream)
    stream.seek(0)
    assert_same_domain(Domain.load(stream), data.domain)


def test_the_first_domain_format_stays_readable_and_newer_ones_are_refused(tmp_path):
    first = {"size": 2, "mass_source": "given", "layout": "blocked", "component_names": ["u"], "name": "u"}
    first |= {"mass_data": [2.0, 3.0], "mass_indices": [0, 1], "mass_indptr": [0, 1, 2]}
    first |= {"nodes": [[0.0], [2.0]], "mask": [False, True, False], "masked_nodes": [[1.0]]}
    np.savez(tmp_path / "old.npz", keras_pae_domain=1, **first)
    domain = Domain.load(tmp_path / "old.npz")
    assert domain.mass.diagonal().tolist() == [2, 3]
    np.testing.assert_array_equal(domain.restore([4.0, 5.0]), [4, np.nan, 5])
    np.savez(tmp_path / "new.npz", keras_pae_domain=99, **first)
    with pytest.raises(InputError, match="newer format"):
        Domain.load(tmp_path / "new.npz")
    with pytest.raises(InputError, match="damaged"):
        Domain.load(io.BytesIO((tmp_path / "old.npz").read_bytes()[:100]))
