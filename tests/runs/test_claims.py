"""Claiming and resuming a folder, which needs no model."""

import json

import numpy as np
import pytest

import keras_pae as kp
from keras_pae.runs.folder import claim
from keras_pae.runs.split import Split

VALUES = np.arange(120.0).reshape(20, 6)
DATA = kp.Snapshots(VALUES, runs=np.repeat([0, 1], 10))
SETTINGS = {"seed": 3, "train_size": 16, "split": None}


def begin(folder, data=DATA, settings=SETTINGS, **options):
    with claim(folder, data, settings, **options) as state:
        (state / "progress").touch()


def rows(parts):
    return [(part.values[:, 0] / 6).tolist() for part in parts]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": kp.Snapshots(VALUES + 1)}, "other data"),
        ({"data": kp.Snapshots(VALUES, runs=np.repeat([0, 1], [5, 15]))}, "other runs"),
        ({"target": np.zeros(6)}, "without a target"),
        ({"settings": SETTINGS | {"split": "blocks"}}, "split was None and is now blocks"),
    ],
)
def test_a_run_resumes_only_as_it_was_started(tmp_path, change, message):
    begin(tmp_path)
    with pytest.raises(kp.InputError, match=message):
        begin(tmp_path, resume=True, **change)
    begin(tmp_path, resume=True)


def test_a_run_of_version_1_has_no_split_or_target_and_knows_no_runs(tmp_path):
    begin(tmp_path, kp.Snapshots(VALUES))
    record = json.loads((tmp_path / "run.json").read_text())
    assert record["format_version"] == 3
    old = json.dumps({"format_version": 1, "data": record["data"], "settings": {"seed": 3, "train_size": 16}})
    (tmp_path / "run.json").write_text(old)
    for change in ({"target": np.zeros(6)}, {"settings": SETTINGS | {"split": "random"}}):
        with pytest.raises(kp.InputError, match="cannot resume"):
            begin(tmp_path, resume=True, **change)
    begin(tmp_path, resume=True)
    assert (tmp_path / "run.json").read_text() == old
    assert Split.of_run(tmp_path) == Split(None, 16, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format_version": 99}', "newer format"), ("{", "damaged"), ("[]", "damaged"), ("{}", "damaged")],
)
def test_a_record_that_cannot_be_read_is_named_and_can_be_overwritten(tmp_path, text, message):
    (tmp_path / "run.json").write_text(text)
    with pytest.raises(kp.InputError, match=message):
        begin(tmp_path, resume=True)
    begin(tmp_path, overwrite=True)


def test_a_checkpoint_folder_of_the_users_is_never_emptied(tmp_path):
    (tmp_path / "checkpoint").mkdir()
    (tmp_path / "checkpoint/restart.dat").write_text("mine")
    with pytest.raises(kp.InputError, match="does not belong to a run"):
        begin(tmp_path, overwrite=True)
    assert (tmp_path / "checkpoint/restart.dat").read_text() == "mine"


def test_without_a_rule_the_first_snapshots_are_the_training_set_whatever_their_runs():
    assert rows(Split().apply(DATA))[1] == [16, 17, 18, 19]
    assert rows(Split(train_size=18).apply(DATA))[1] == [18, 19]
    assert rows(Split("last").apply(DATA))[1] == [8, 9, 18, 19]
    assert rows(Split("random", seed=4).apply(DATA)) == rows(DATA.hold_out(0.2, "random", 4))


def test_a_size_goes_only_with_a_rule_that_means_the_same():
    assert rows(Split("last", 18).apply(kp.Snapshots(VALUES)))[1] == [18, 19]
    for by in ("last", "blocks"):
        with pytest.raises(kp.InputError, match="pass only one"):
            Split(by, 18).apply(DATA)


def test_a_folder_that_a_live_run_holds_is_refused(tmp_path):
    with claim(tmp_path, DATA, SETTINGS) as state:
        (state / "progress").touch()
        for options in ({}, {"resume": True}, {"overwrite": True}):
            with pytest.raises(kp.InputError, match="in use by a run"):
                begin(tmp_path, **options)
        assert (state / "progress").exists()
    begin(tmp_path, resume=True)
    assert {path.name for path in tmp_path.iterdir()} == {"run.json", "checkpoint"}


def test_a_run_without_a_goal_does_not_resume_with_one(tmp_path):
    begin(tmp_path)
    with pytest.raises(kp.InputError, match="error was None and is now 0.01"):
        begin(tmp_path, settings=SETTINGS | {"error": 0.01}, resume=True)
