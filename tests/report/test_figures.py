import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import keras_pae as kp
from keras_pae import report
from keras_pae.evaluation.sizing import Size, Sizing
from keras_pae.report.sets import Sets
from keras_pae.report.sizes import draw_sizes
from keras_pae.report.sweeps import draw_parameter_errors


def drawn(figure):
    FigureCanvasAgg(figure).draw()
    return figure


def lines(ax):
    return {line.get_label(): line for line in ax.lines}


def images(figure):
    return {ax.get_title("left"): ax.images[0] for ax in figure.axes if ax.images}


def untrained(data, latent_dim=2, n_clusters=2):
    return kp.PolytopicAutoencoder.from_snapshots(data, latent_dim, n_clusters, "modal")


def test_fields_share_scales_keep_the_aspect_and_state_the_error(trained, wave):
    figure = drawn(report.plot_fields(trained, wave, 100))
    error = kp.evaluate(trained, wave[100:101])
    shown = images(figure)
    assert list(shown) == [
        "snapshot at t = 37",
        "autoencoder, r = 3, k = 3",
        "POD, r = 3",
        f"error of autoencoder: {100 * error.reconstruction_error:.3g} %",
        f"error of POD: {100 * error.pod_error:.3g} %",
    ]
    scales = [image.get_clim() for image in shown.values()]
    assert scales[0] == scales[1] == scales[2] != scales[3] == scales[4]
    for image in shown.values():
        assert image.axes.bbox.width / image.axes.bbox.height == pytest.approx(2)


def test_a_vector_shows_its_magnitude_unless_a_component_is_named(trained, wave):
    u, v = wave.values[5].reshape(2, -1)
    for component, expected in ((None, np.hypot(u, v)), ("state_y", v), (0, u)):
        pixels = report.plot_fields(trained, wave, 5, component=component).axes[0].images[0].get_array()
        assert (pixels.min(), pixels.max()) == pytest.approx((expected.min(), expected.max()), abs=0.05)


def test_vertices_are_numbered_as_the_models_rows(trained):
    shown = images(drawn(report.plot_vertices(trained, component=0)))
    assert len(shown) == 9 and len({image.get_clim() for image in shown.values()}) == 1
    assert shown["5: α₁ ρ₂"].get_array().max() == pytest.approx(trained.vertices[5, :200].max(), rel=0.05)


def test_errors_are_those_of_evaluate_with_the_split_between_the_sets(trained, wave):
    (ax,) = drawn(report.plot_errors(trained, *wave.split(90))).axes
    expected = kp.evaluate(trained, wave).per_snapshot
    for label, name in (("autoencoder", "reconstruction_error"), ("POD", "pod_error")):
        np.testing.assert_allclose(lines(ax)[label].get_ydata(), 100 * expected[name], rtol=1e-3)
    np.testing.assert_array_equal(lines(ax)["POD"].get_xdata(), wave.times)
    assert wave.times[89] < ax.lines[-1].get_xdata()[0] < wave.times[90]


@pytest.mark.parametrize(("times", "style"), [(None, "-"), (np.sin(np.arange(120.0)), "None")])
def test_absent_or_unordered_times_give_way_to_numbers(trained, wave, times, style):
    data = kp.Snapshots(wave.values, nodes=wave.nodes, times=times)
    axes = report.plot_latent(trained, data).axes
    assert axes[-1].get_xlabel() == "snapshot"
    assert len(axes[0].lines) == 3  # no split
    assert lines(axes[0])["ρ₁"].get_linestyle() == style
    np.testing.assert_allclose(lines(axes[0])["ρ₁"].get_ydata(), trained.encode(wave)[:, 1], atol=1e-5)


def test_activation_rates_are_those_of_evaluate(trained, wave):
    train, test = wave.split(90)
    rates, shares = drawn(report.plot_activation(trained, train, test)).axes
    expected = kp.evaluate(trained, test)
    np.testing.assert_allclose(rates.containers[1].datavalues / 100, expected.activation_rates, rtol=1e-4)
    np.testing.assert_allclose(shares.containers[1].datavalues / 100, expected.cluster_shares)


def test_the_triangle_holds_the_codes_in_barycentric_coordinates(trained, wave):
    smooth, k_means = drawn(report.plot_simplex(trained, *wave.split(90))).axes
    assert (smooth.get_title("left"), k_means.get_title("left")) == ("smooth clustering", "k-means")
    x, y = smooth.collections[1].get_offsets().T
    np.testing.assert_allclose(
        np.column_stack([x - y / 3**0.5, 2 * y / 3**0.5]), trained.encode(wave[90:])[:, 1:], atol=1e-5
    )
    assert len(np.unique(k_means.collections[1].get_facecolors(), axis=0)) == 3


@pytest.mark.parametrize(("latent_dim", "n_clusters"), [(2, 1), (8, 10)])
def test_any_size_of_model(latent_dim, n_clusters):
    data = kp.Snapshots(np.random.default_rng(0).random((16, 12)))
    model = untrained(data, latent_dim, n_clusters)
    vertices = drawn(report.plot_vertices(model))
    assert [len(ax.lines) for ax in vertices.axes] == [latent_dim] * n_clusters
    assert len(drawn(report.plot_simplex(model, data)).axes[0].collections[0].get_offsets()) == 16
    assert len(report.plot_activation(model, data).axes) == min(n_clusters, 2)


def test_history_leaves_out_empty_stages_and_prefers_the_reconstruction_loss():
    last = {"loss": [9.0], "reconstruction_loss": [0.5], "val_loss": [9.0], "val_reconstruction_loss": [0.75]}
    history = {"cae": {"loss": [2.0, 0.0]}, "clusters": {}, "fine_tune": last}
    first, third = drawn(report.plot_history(history)).axes
    assert (first.get_title("left"), third.get_title("left")) == ("stage 1, CAE", "stage 3, fine-tuning")
    assert [line.get_ydata()[0] for line in third.lines] == [0.5, 0.75]
    assert third.get_ylim()[0] > 0.1  # the loss of zero does not flatten the others


def test_a_history_of_zeros_can_be_drawn():
    assert drawn(report.plot_history({"cae": {"loss": [0.0]}})).axes[0].get_yscale() == "log"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m, d: report.plot_fields(m, d, 120), "one of the 120 snapshots, but is 120"),
        (lambda m, d: report.plot_fields(m, d, component="p"), r"one of \['state_x', 'state_y'\]"),
        (lambda m, d: report.plot_latent(m, d.values), "train must be Snapshots"),
        (lambda m, d: report.plot_latent(m, d[:0]), "train holds no snapshots"),
        (lambda m, d: report.plot_simplex(m, d, kp.Snapshots(np.eye(3))), "test has 3 values a row"),
        (lambda m, d: report.plot_errors(m, d, evaluations={"train": kp.evaluate(m, d[:2])}), "is of 2"),
        (lambda m, d: report.plot_history({"cae": {}}), "no epochs"),
        (lambda m, d: report.plot_history({"loss": [1.0]}), "must map stages"),
    ],
)
def test_bad_arguments(trained, wave, call, message):
    with pytest.raises(kp.InputError, match=message):
        call(trained, wave)


def test_errors_stand_against_each_named_parameter_that_varies(trained, wave):
    columns = np.column_stack([wave.times, np.ones(120), np.geomspace(1, 1000, 120)])
    data = kp.Snapshots(wave.values, mass=wave.mass, parameters=columns, parameter_names=["$a^", "b", "c"])
    sets = Sets(trained, *data.split(90), {})
    first, second = drawn(draw_parameter_errors(sets)).axes
    assert [(ax.get_xlabel(), ax.get_xscale()) for ax in (first, second)] == [("$a^", "linear"), ("c", "log")]
    x, y = lines(first)["test"].get_data()
    np.testing.assert_allclose(x, wave.times[90:])
    assert y.mean() == pytest.approx(100 * sets.evaluations["test"].reconstruction_error)


def test_sizes_stand_beside_the_pod_that_bounds_them():
    errors = {Size(3, 5): 0.008, Size(2, 8): 0.2}
    sizing = Sizing(0.01, 64, 10, errors, [1, 0.5, 0.1, 0.0], Size(3, 5))
    by_vertices = lines(drawn(draw_sizes(sizing)).axes[1])
    assert by_vertices["centred POD"].get_xydata()[2].tolist() == [3, 10]
    assert by_vertices["chosen"].get_xydata().tolist() == [[15, 0.8]]
