"""Each kind of domain, drawn with a field whose value tells where it is."""

import numpy as np
import pytest
import skfem
from matplotlib.figure import Figure

import keras_pae as kp
from keras_pae.report.canvas import MAX_CURVE, canvas_of
from keras_pae.report.panels import color_scale


def canvas(nodes, cells=None):
    return canvas_of(kp.Snapshots(np.ones((2, len(nodes))), nodes=nodes, cells=cells).domain)


def pixel_centres(picture):
    left, right, bottom, top = picture.extent
    y, x = ((np.arange(count) + 0.5) / count for count in picture.shape)
    return np.meshgrid(left + (right - left) * x, bottom + (top - bottom) * y)


def with_hole(mesh):
    return mesh.remove_elements(mesh.elements_satisfying(lambda p: (abs(p[:2] - 0.5) < 0.25).all(axis=0)))


@pytest.mark.parametrize(
    ("mesh", "element", "joined"),
    [
        (skfem.MeshTri, skfem.ElementTriP1, True),
        (skfem.MeshTri, skfem.ElementTriP2, True),
        (skfem.MeshQuad, skfem.ElementQuad1, True),
        (skfem.MeshTri, skfem.ElementTriP1, False),
    ],
)
def test_meshes_are_interpolated_and_holes_stay_empty(mesh, element, joined):
    basis = skfem.Basis(with_hole(mesh().refined(4)), element())
    nodes = basis.doflocs.T * [3, 1]
    picture = canvas(nodes, basis.element_dofs.T if joined else None)
    (x, y), image = pixel_centres(picture), picture.sample(nodes @ [1, 10])
    hole = (abs(x - 1.5) < 0.75) & (abs(y - 0.5) < 0.25)
    np.testing.assert_allclose(image, np.where(hole, np.nan, x + 10 * y), atol=1e-7)
    assert picture.aspect == 3


def test_scattered_points_are_thinned_and_leave_a_gap_open(monkeypatch):
    monkeypatch.setattr("keras_pae.report.canvas.MAX_SCATTERED", 3200)
    nodes = np.random.default_rng(0).uniform(-1, 1, (8000, 2))
    nodes = nodes[np.hypot(*nodes.T) > 0.5]
    picture = canvas(nodes)
    (x, y), image = pixel_centres(picture), picture.sample(nodes[:, 0])
    assert np.isnan(image[np.hypot(x, y) < 0.4]).all()
    assert np.isfinite(image[np.hypot(x, y) > 0.55]).mean() > 0.95
    assert np.nanmax(abs(image - x)) < 1e-7
    assert len(np.unique(picture.matrix.indices)) <= 3200


def test_masked_grid_points_stay_empty():
    values = np.ones((2, 12, 20))
    values[:, 3:6, 10:15] = np.nan
    data = kp.Snapshots(values)
    picture = canvas_of(data.domain)
    x, y = pixel_centres(picture)
    np.testing.assert_array_equal(
        np.isnan(picture.sample(data.values[0])), (abs(x - 12) < 3) & (abs(y - 4) < 2)
    )


@pytest.mark.parametrize("layers", [2, 3])
def test_a_volume_mesh_is_cut_through_its_middle(layers):
    mesh = with_hole(skfem.MeshTet.init_tensor(*[np.linspace(0, 1, 5)] * 2, np.linspace(0, 0.5, layers)))
    picture = canvas(mesh.p.T, mesh.t.T)
    x, y = pixel_centres(picture)
    hole = np.maximum(abs(x - 0.5), abs(y - 0.5)) < 0.25
    assert picture.view == "section at z = 0.25"
    expected = np.where(hole, np.nan, x + 10 * y + 25)
    np.testing.assert_allclose(picture.sample([1, 10, 100] @ mesh.p), expected, atol=1e-7)


def test_a_volume_of_points_shows_the_nearest_ones():
    nodes = np.indices((12, 5, 9)).reshape(3, -1).T
    picture = canvas(nodes)
    x, z = pixel_centres(picture)
    assert picture.view == "section at y = 2"
    assert abs(picture.sample(nodes @ [1, 100, 1]) - (x + z + 200)).max() <= 1


def test_points_on_a_line_become_dots():
    nodes = np.linspace([0, 0], [1, 2], 30)
    picture = canvas(nodes)
    np.testing.assert_array_equal(picture.sample(nodes[:, 1]), picture.dots[:, 1])


def test_a_curve_is_sorted_and_broken_at_masked_points():
    data = kp.Snapshots([[3.0, 0, np.nan, 1]] * 2, nodes=[3.0, 0, 2, 1])
    ax = Figure().subplots()
    canvas_of(data.domain).draw(ax, data.values[0])
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), [0, 1, np.nan, 3])


def test_a_long_curve_is_thinned_but_keeps_its_spikes():
    values = np.zeros((1, 100_000))
    values[0, [31_415, 77_777]] = 5, -2
    ax = Figure().subplots()
    canvas_of(kp.Snapshots(values).domain).draw(ax, values[0])
    y = ax.lines[0].get_ydata()
    assert (len(y), y.min(), y.max()) == (MAX_CURVE, -2, 5)


def test_colour_scales():
    ramp = np.linspace(-1, 2, 5000)
    assert color_scale([ramp]) == ({"cmap": "coolwarm", "vmin": -2, "vmax": 2}, "neither")
    colors, extend = color_scale([np.append(ramp + 1, 1000)])
    assert colors["vmax"] < 3 and extend == "max"
    assert color_scale([np.zeros(4)], error=True)[0]["vmax"] == 1
