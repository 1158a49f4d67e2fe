"""How exports arrive in their folder. The files' contents do not matter here, so they are short labels."""

import json
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

import keras_pae as kp
from keras_pae.export import folder as export_folder
from keras_pae.export.manifest import FORMAT, TFLITE

HEAD = {"format": FORMAT, "format_version": 1}
KILLED = f"""
import os, signal, sys
from pathlib import Path
from keras_pae.export.folder import publish

left = int(sys.argv[3])

def kill_before_a_rename(event, arguments):
    global left
    if event == "os.rename" and (left := left - 1) < 0:
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(kill_before_a_rename)
publish(Path(sys.argv[1]), Path(sys.argv[2]), {HEAD} | {{"label": "killed"}})
"""


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def build(tmp_path):
    def make(label):
        built = tmp_path / "built" / label
        (built / "saved_model").mkdir(parents=True, exist_ok=True)
        for name in (*TFLITE, "saved_model/saved_model.pb"):
            (built / name).write_text(label)
        return built

    return make


@pytest.fixture
def publish(build, folder):
    return lambda label: export_folder.publish(build(label), folder, HEAD | {"label": label})["version"]


def labels(folder):
    """The label of the manifest, and of each TFLite file."""
    manifest = json.loads((folder / "manifest.json").read_text())
    return [manifest["label"], *((folder / name).read_text() for name in TFLITE)]


def history(folder):
    """The labels of all versions, oldest first, after checking that each is whole."""
    versions = sorted((folder / "saved_model").iterdir())
    found = [(version / "saved_model.pb").read_text() for version in versions]
    places = [*(folder / "previous" / version.name for version in versions[:-1]), folder]
    assert [labels(place) for place in places] == [[label] * 4 for label in found]
    assert not list(folder.glob(".*"))
    return found


def test_later_exports_keep_earlier_ones_and_foreign_files(folder, publish):
    folder.mkdir()
    (folder / "notes.txt").write_text("mine")
    assert [publish(label) for label in "abc"] == [1, 2, 3]
    assert history(folder) == ["a", "b", "c"]
    assert (folder / "notes.txt").read_text() == "mine"


def test_versions_never_repeat(folder, publish):
    publish("a")
    shutil.rmtree(folder / "saved_model" / "1")
    assert publish("b") == 2
    (folder / "saved_model" / "7").mkdir()
    assert publish("c") == 8


def test_files_restored_by_hand_do_not_replace_their_archive(folder, publish):
    publish("a")
    publish("b")
    shutil.copytree(folder / "previous" / "1", folder, dirs_exist_ok=True)
    (folder / "encoder.tflite").write_text("edited")
    assert publish("c") == 3
    assert labels(folder / "previous" / "1") == ["a"] * 4
    assert (folder / "previous" / "1.1" / "encoder.tflite").read_text() == "edited"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("encoder.tflite", "mine", "already exists, and no manifest.json"),
        ("saved_model/saved_model.pb", "mine", "already exists, and no manifest.json"),
        ("saved_model", "mine", "is a file"),
        ("", "mine", "is a file"),
        ("manifest.json", '{"name": "my app"}', "not written by keras-pae"),
        ("manifest.json", '{"format": "keras', "damaged"),
        ("manifest.json", json.dumps(HEAD | {"format_version": 2}), "newer format"),
    ],
)
def test_foreign_files_in_the_way_are_refused(trained, folder, name, content, message):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(content)
    before = set(folder.parent.rglob("*"))
    with pytest.raises(kp.InputError, match=message):
        kp.export.export_model(trained, folder)
    assert (folder / name).read_text() == content
    assert set(folder.parent.rglob("*")) == before


def test_a_failed_write_changes_nothing(folder, build, publish):
    publish("a")
    (build("b") / "decoder.tflite").unlink()
    with pytest.raises(FileNotFoundError):
        export_folder.publish(folder.parent / "built" / "b", folder, HEAD)
    assert history(folder) == ["a"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot lock a folder")
def test_exports_at_the_same_time_take_turns(folder, publish):
    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(publish, "abcdef")) == [1, 2, 3, 4, 5, 6]
    assert sorted(history(folder)) == list("abcdef")


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
@pytest.mark.parametrize("earlier", [[], ["a"]])
def test_a_kill_at_any_step_mixes_and_loses_nothing(folder, build, publish, earlier):
    for step in count():
        shutil.rmtree(folder, ignore_errors=True)
        for label in earlier:
            publish(label)
        status = subprocess.run([sys.executable, "-c", KILLED, build("killed"), folder, str(step)]).returncode
        if status == 0:
            break
        assert status == -signal.SIGKILL
        assert folder.exists() == bool(earlier)
        assert len({path.read_text() for path in folder.glob("*.tflite")}) <= 1
        if (folder / "manifest.json").exists():
            assert len(set(labels(folder))) == 1
        publish("next")
        assert history(folder) == [*earlier, *["killed"] * (step > 0), "next"]
    assert step > 0
    assert history(folder) == [*earlier, "killed"]
