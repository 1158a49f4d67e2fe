import numpy as np
import pytest

from keras_pae.data import Snapshots, load_snapshots, write_states
from keras_pae.errors import InputError


@pytest.fixture
def model(flow):
    """The domain of a model trained on weighted, interleaved data with one masked point."""
    fields = flow.fields
    fields[:, 10] = np.nan
    return Snapshots(fields, flow.nodes, flow.cells, weights=[1, 5], name="wind").domain


def test_the_model_settles_field_time_axis_and_order(flow, model, tmp_path):
    order = np.random.default_rng(0).permutation(63)
    kept = np.delete(flow.fields, 10, axis=1).reshape(12, -1)
    for arrays in (
        {"wind": flow.interleaved.T, "other": flow.interleaved.T + 1},
        {"q": kept.T},
        {"q": flow.fields[:, order], "nodes": flow.nodes[order]},
        {
            "u": flow.grid[..., 0].swapaxes(1, 2),
            "v": flow.grid[..., 1].swapaxes(1, 2),
            "x": flow.x,
            "y": flow.y,
        },
    ):
        np.savez(tmp_path / "a.npz", **arrays)
        data = load_snapshots(tmp_path / "a.npz", like=model)
        assert data.domain is model
        np.testing.assert_array_equal(data.values, kept)
    np.save(tmp_path / "one.npy", kept[3])
    np.testing.assert_array_equal(load_snapshots(tmp_path / "one.npy", like=model).values, kept[3:4])


@pytest.mark.parametrize("name", ["a.npy", "a.pvd", "a.xdmf"])
def test_written_states_fit_their_model(flow, model, tmp_path, name):
    states = np.delete(flow.fields, 10, axis=1).reshape(12, -1)
    write_states(tmp_path / name, states, model)
    np.testing.assert_array_equal(load_snapshots(tmp_path / name, like=model).values, states)


def test_another_norm_replaces_the_models(flow, model, tmp_path):
    np.save(tmp_path / "a.npy", flow.interleaved)
    data = load_snapshots(tmp_path / "a.npy", like=model, mass=np.full(63, 2.0))
    assert data.mass.diagonal().tolist() == [2, 50] * 62
    data = load_snapshots(tmp_path / "a.npy", like=model, weights=[1, 1])
    np.testing.assert_allclose(data.mass.diagonal()[1::2], model.mass.diagonal()[::2])


def test_data_that_does_not_fit_is_refused_by_name(flow, model, tmp_path):
    holed = flow.fields
    holed[:, 20] = np.nan
    for values, domain, message in [
        (flow.blocked[:, :100], model, r"state size of 100.*model's state size is 124 \(126 with"),
        (flow.blocked[:, :5], model, "state size of 5 "),
        (flow.blocked, model, "layout is blocked but the model's is interleaved"),
        (holed, model, "masked at 1 points that the model needs"),
        (flow.grid.swapaxes(1, 2), Snapshots(flow.grid).domain, r"\(9, 7\) but the model's has \(7, 9\)"),
    ]:
        np.save(tmp_path / "a.npy", values)
        with pytest.raises(InputError, match=message):
            load_snapshots(tmp_path / "a.npy", like=domain)
