import base64
import io
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

import keras_pae as kp
from keras_pae.data.lazy import LazyRows
from keras_pae.report import write_report

HOSTILE = r'<script>alert("x")</script> $\oops{$ 流'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_one_file_with_the_verdict_and_every_figure(trained, wave, tmp_path):
    train, test = wave.split(90)
    path = write_report(tmp_path / "new" / "r.html", trained, train, test, history={"cae": {"loss": [1.0]}})
    page, evaluation = Page(path), kp.evaluate(trained, test)
    assert list(path.parent.iterdir()) == [path]
    assert f"Test set: {evaluation.verdict}" in page.text
    assert all(value in page.text for value in (*evaluation.rows().values(), *wave.notes))
    assert len(page.links) == 9
    for link in page.links:
        kind, content = link.split(",")
        assert kind == "data:image/png;base64"
        assert np.asarray(Image.open(io.BytesIO(base64.b64decode(content)))).std() > 10


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
def test_three_snapshots_with_a_zero_one_and_hostile_names(tmp_path):
    values = np.random.default_rng(0).random((3, 4, 5)) * [[[0]], [[1]], [[1]]]
    data = kp.Snapshots(values, name=HOSTILE)
    model = kp.PolytopicAutoencoder.from_snapshots(data, 2, 1, "modal")
    model.notes = (f"note {HOSTILE}",)
    page = Page(write_report(tmp_path / "r.html", model, data, data[:0], history={"cae": {}}, title=HOSTILE))
    assert "script" not in page.tags
    assert page.text.count(HOSTILE) == 6  # title, heading, field, note, RMS and largest error
    assert "Training set (no test set)" in page.text and "all-zero snapshots, left out1" in page.text


def test_lazy_snapshots_are_read_a_row_at_a_time_for_the_fields(trained, wave):
    reads = []
    data = wave[:]
    data.values = LazyRows(lambda a, b: reads.append((a, b)) or wave.values[a:b], (120, 400), float)
    kp.report.plot_fields(trained, data, 17)
    assert set(reads) == {(17, 18)}


def test_an_existing_file_survives_a_refusal_and_a_failure(trained, wave, tmp_path, monkeypatch):
    path = tmp_path / "r.html"
    path.write_text("old")
    with pytest.raises(kp.InputError, match="overwrite=True"):
        write_report(path, trained, wave)
    with pytest.raises(kp.InputError, match="is a folder"):
        write_report(tmp_path, trained, wave, overwrite=True)
    monkeypatch.setattr("keras_pae.report.page.draw_fields", lambda *_, **__: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write_report(path, trained, wave, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_plotting_leaves_pyplot_and_the_settings_alone():
    script = """
import sys, matplotlib
before = matplotlib.rcParams.copy()
from keras_pae.report import plot_history
from keras_pae.report import page
page.Plate.of(plot_history({"cae": {"loss": [1.0]}}))
assert not {"matplotlib.pyplot", "tensorflow"} & set(sys.modules)
assert dict.__eq__(matplotlib.rcParams, before)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
