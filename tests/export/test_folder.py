"""How exports arrive in their folder. The files' contents do not matter here, so they are short labels."""

import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest

import keras_pae as kp
from keras_pae.export import folder as export_folder
from keras_pae.export.manifest import FORMAT

TFLITE = ("encoder.tflite", "decoder.tflite", "autoencoder.tflite")
HEAD = {"format": FORMAT, "format_version": 2, "kind": "autoencoder", "omitted": {}}
KILLED = """
import json, os, sys
from pathlib import Path
from keras_pae.export.folder import publish

built, folder, manifest, links = Path(sys.argv[1]), Path(sys.argv[2]), json.loads(sys.argv[3]), sys.argv[4]

def kill_before_a_change(event, arguments):
    global left
    if event == "os.symlink" and links == "False":
        raise PermissionError("this file system has no symbolic links")
    if event in ("os.rename", "os.remove", "os.rmdir") and (left := left - 1) < 0:
        os._exit(9)

for line in sys.stdin:  # a fork for each step spares the imports
    left = int(line)
    if not os.fork():
        sys.addaudithook(kill_before_a_change)
        publish(built, folder, manifest)
        os._exit(0)
    print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
"""


def manifest_of(label, files=TFLITE):
    return HEAD | {"label": label, "tflite": {name: {"route": "any"} for name in files}}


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
    def run(label, files=TFLITE):
        return export_folder.publish(build(label), folder, manifest_of(label, files))["version"]

    return run


def label_of(folder):
    """The label that the manifest shares with the TFLite files, which are just those that it names."""
    manifest = json.loads((folder / "manifest.json").read_text())
    files = {path.name: path.read_text() for path in folder.glob("*.tflite") if path.exists()}
    assert files == dict.fromkeys(manifest["tflite"], manifest["label"])
    return manifest["label"]


def history(folder):
    """The labels of all versions, oldest first, after checking that each is whole."""
    versions = sorted((folder / "saved_model").iterdir())
    found = [(version / "saved_model.pb").read_text() for version in versions]
    places = [*(folder / "previous" / version.name for version in versions[:-1]), folder]
    assert [label_of(place) for place in places] == found
    assert not list(folder.glob(".*")) and not any(path.is_symlink() for path in folder.rglob("*"))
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
    assert label_of(folder / "previous" / "1") == "a"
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
        ("manifest.json", json.dumps(HEAD | {"format_version": 4}), "newer format"),
        ("manifest.json", json.dumps(manifest_of("a", ["../mine.tflite"]) | {"version": 1}), "damaged"),
        ("manifest.json", json.dumps(manifest_of("a") | {"version": 1, "kind": "estimator"}), "another kind"),
    ],
)
def test_foreign_files_in_the_way_are_refused(trained_modal, folder, name, content, message):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(content)
    before = set(folder.parent.rglob("*"))
    with pytest.raises(kp.InputError, match=message):
        kp.export.export_model(trained_modal, folder)
    assert (folder / name).read_text() == content
    assert set(folder.parent.rglob("*")) == before


def test_a_failed_write_changes_nothing(folder, build, publish):
    publish("a")
    (build("b") / "decoder.tflite").unlink()
    with pytest.raises(FileNotFoundError):
        export_folder.publish(folder.parent / "built" / "b", folder, manifest_of("b"))
    assert history(folder) == ["a"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot lock a folder")
def test_exports_at_the_same_time_take_turns(folder, publish):
    with ThreadPoolExecutor(6) as pool:
        assert sorted(pool.map(publish, "abcdef")) == [1, 2, 3, 4, 5, 6]
    assert sorted(history(folder)) == list("abcdef")


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
@pytest.mark.parametrize(
    ("old", "new", "links"),
    [(None, TFLITE, True), (TFLITE[:2], TFLITE[1:], True), (TFLITE[:2], TFLITE[1:], False)],
    ids=["first", "second", "second, without symbolic links"],
)
def test_a_kill_at_any_step_leaves_one_whole_export(folder, build, publish, old, new, links):
    earlier = ["a"] if old else []
    arguments = [build("killed"), folder, json.dumps(manifest_of("killed", new)), str(links)]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", KILLED, *arguments], **pipes) as exporter:
        for step in count():
            shutil.rmtree(folder, ignore_errors=True)
            if old:
                publish("a", old)
            print(step, file=exporter.stdin, flush=True)
            status = int(exporter.stdout.readline())
            if status == 0:
                break
            assert status == 9
            assert len({path.read_text() for path in folder.glob("*.tflite") if path.exists()}) <= 1
            if folder.exists() and links:
                version = json.loads((folder / "manifest.json").read_text())["version"]
                assert (folder / f"saved_model/{version}/saved_model.pb").read_text() == label_of(folder)
            publish("next")
            assert history(folder) == [*earlier, *["killed"] * (step > 0), "next"]
    assert step > 0
    assert history(folder) == [*earlier, "killed"]


def test_a_folder_of_version_1_takes_further_versions_even_after_a_kill(folder, build, publish):
    """Version 1 moved the old files out one by one, and this kill came after the manifest."""
    publish("a")
    pending = shutil.copytree(build("b"), folder / ".pending-export-1", ignore=lambda *_: ["saved_model"])
    shutil.copytree(build("b") / "saved_model", pending / "saved_model" / "2")
    (folder / "previous" / "1").mkdir(parents=True)
    (folder / "manifest.json").unlink()
    for place, label, version in ((folder / "previous" / "1", "a", 1), (pending, "b", 2)):
        manifest = {"format": FORMAT, "format_version": 1, "version": version, "label": label}
        (place / "manifest.json").write_text(json.dumps(manifest | {"tflite": dict.fromkeys(TFLITE, {})}))
    assert publish("c") == 3
    assert history(folder) == ["a", "b", "c"]
