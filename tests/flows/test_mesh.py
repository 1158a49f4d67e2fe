import numpy as np
import pytest

from keras_pae import InputError, flows

BOX, HOLES = (0, 3, -1, 1), [(1, 0.3, 0.2), (2, -0.2, 0.3)]


def graded(points):
    return 0.06 + 0.04 * points[:, 0]


def test_mesh_fills_the_domain_with_well_shaped_cells_of_the_wanted_size():
    nodes, cells = flows.channel_mesh(BOX, HOLES, graded)
    corners = nodes[cells[:, :3]]
    sides = np.roll(corners, -1, axis=1) - corners
    lengths = np.linalg.norm(sides, axis=2)
    areas = np.linalg.det(sides[:, :2]) / 2
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(6 - np.pi * (0.2**2 + 0.3**2), rel=5e-3)
    assert (4 * np.sqrt(3) * areas / (lengths**2).sum(axis=1)).min() > 0.6
    assert np.median(lengths.mean(axis=1) / graded(corners.mean(axis=1))) == pytest.approx(1, abs=0.1)
    np.testing.assert_allclose(nodes[cells[:, 3:]], corners + sides / 2, atol=1e-14)
    n_corners, n_edges = len(np.unique(cells[:, :3])), len(np.unique(cells[:, 3:]))
    assert n_corners - n_edges + len(cells) == 1 - len(HOLES)


def test_the_same_call_gives_the_same_mesh():
    for one, other in zip(*(flows.channel_mesh(BOX, HOLES, lambda x: 0.2) for _ in range(2)), strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize(
    ("box", "holes", "size", "message"),
    [
        ((1, 0, 0, 1), [], 0.2, "left < right"),
        (BOX, [(0, 0, 0.2)], 0.2, "inside the box"),
        (BOX, [(1, 0, 0.3), (1.2, 0, 0.3)], 0.2, "overlap"),
        (BOX, [], 0.0, "positive finite"),
        (BOX, [], 1e-7, "millions"),
    ],
)
def test_bad_geometry_is_named(box, holes, size, message):
    with pytest.raises(InputError, match=message):
        flows.channel_mesh(box, holes, lambda x: size)
