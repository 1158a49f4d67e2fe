import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import keras_pae as kp
from keras_pae.report.timeline import Timeline


def numbered(count, **labels):
    """Snapshots whose first value is their row in the file."""
    return kp.Snapshots(np.arange(float(count))[:, None] * [1, 1, 1], **labels)


def drawn(*sets):
    """The axes, and the line of the snapshots' rows."""
    ax = Figure().subplots()
    timeline = Timeline.of(sets)
    timeline.plot(ax, np.concatenate([data.values[:, 0] for data in sets]))
    timeline.mark([ax])
    FigureCanvasAgg(ax.figure).draw()
    return ax, ax.lines[0]


@pytest.mark.parametrize("by", ["blocks", "random"])
@pytest.mark.parametrize("times", [None, 0.5 * np.arange(50)])
def test_interleaved_sets_are_in_their_true_order_with_the_test_set_shaded(by, times):
    train, test = numbered(50, times=times).hold_out(0.2, by)
    ax, line = drawn(train, test)
    np.testing.assert_array_equal(line.get_ydata(), np.arange(50))
    spans = [path.vertices[:, 0] for path in ax.collections[0].get_paths()]
    shaded = [any(span.min() <= x <= span.max() for span in spans) for x in line.get_xdata()]
    np.testing.assert_array_equal(np.flatnonzero(shaded), test.values[:, 0])
    assert "shaded" in ax.get_xlabel()


def test_a_line_breaks_between_runs_which_are_named_as_plain_text():
    names = [r"$\oops{$", "b"]
    data = numbered(10, times=np.tile(np.arange(5), 2), runs=np.repeat(names, 5))
    ax, line = drawn(*data.hold_out(0.2, "last"))
    np.testing.assert_array_equal(line.get_ydata(), [0, 1, 2, 3, 4, np.nan, 5, 6, 7, 8, 9])
    assert line.get_linestyle() == "-"
    assert [text.get_text() for text in ax.texts] == names
    assert ax.lines[1].get_xdata()[0] == 4.5


def test_runs_that_alternate_in_the_file_are_drawn_one_after_the_other():
    line = drawn(numbered(6, runs=[7, 3, 7, 3, 7, 3]))[1]
    np.testing.assert_array_equal(line.get_ydata(), [0, 2, 4, np.nan, 1, 3, 5])


def test_a_set_without_runs_is_not_joined_to_one_that_has_them():
    line = drawn(numbered(4, runs=[1, 1, 2, 2]), numbered(2))[1]
    np.testing.assert_array_equal(line.get_ydata(), [0, 1, np.nan, 2, 3, np.nan, 0, 1])


def test_snapshots_that_the_user_sorted_stay_sorted():
    data = numbered(4, times=[3, 1, 2, 0])
    ax, line = drawn(*data[np.argsort(data.times)].split(3))
    assert ax.get_xlabel() == "time"
    np.testing.assert_array_equal(line.get_ydata(), [3, 1, 2, 0])


def test_a_test_set_from_another_file_follows_the_training_set():
    line = drawn(numbered(3, times=[0, 2, 4]), numbered(2, times=[1, 3]))[1]
    np.testing.assert_array_equal(line.get_ydata(), [0, 1, 2, 0, 1])


@pytest.mark.parametrize("times", [None, np.arange(50)])
def test_no_line_joins_the_samples_of_a_sweep(times):
    scattered = np.random.default_rng(0).random((50, 2))
    assert drawn(*numbered(50, parameters=scattered, times=times).split(40))[1].get_linestyle() == "None"
    rising = np.sort(scattered, axis=0)
    assert drawn(*numbered(50, parameters=rising, times=times).split(40))[1].get_linestyle() == "-"
