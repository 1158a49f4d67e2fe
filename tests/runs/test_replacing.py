from pathlib import Path

import pytest

from keras_pae.runs.folder import claim, finish_run
from keras_pae.runs.split import Split

OF_A_SEARCH = [
    "trials.csv",
    "trade_off.png",
    "search/search.json",
    "search/oracle.json",
    "search/worker1.log",
    "search/trial_03/trial.json",
]
OF_A_RUN = {"model.keras", "metrics.json", "run.json"}


@pytest.fixture
def train_into(trained_modal, wave, monkeypatch):
    monkeypatch.setattr("keras_pae.report.write_report", lambda *_, **__: None)

    def train_into(folder, settings, **options):
        with claim(folder, wave, settings, **options):
            finish_run(folder, trained_modal, wave[:9], wave[:0], {}, "")

    return train_into


def put(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch()


def files(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("users", [[], ["notes.txt", "search/ideas.json", "search/trial_plots/a.png"]])
def test_the_search_goes_once_the_new_run_is_finished_and_the_users_files_stay(
    tmp_path, train_into, wave, users
):
    train_into(tmp_path, {"command": "tune"})
    put(tmp_path, OF_A_SEARCH + users)
    with pytest.raises(KeyboardInterrupt), claim(tmp_path, wave, {}, overwrite=True):
        raise KeyboardInterrupt
    assert files(tmp_path) >= set(OF_A_SEARCH)
    train_into(tmp_path, {}, resume=True)
    assert files(tmp_path) == OF_A_RUN | set(users)
    assert (tmp_path / "search").exists() == bool(users)


def test_the_table_goes_even_if_the_trials_were_deleted_by_hand_but_a_later_namesake_stays(
    tmp_path, train_into
):
    train_into(tmp_path, {"command": "tune"})
    put(tmp_path, ["trials.csv"])
    train_into(tmp_path, {}, overwrite=True)
    assert files(tmp_path) == OF_A_RUN
    put(tmp_path, ["trials.csv", "search/oracle.json"])
    train_into(tmp_path, {}, overwrite=True)
    assert files(tmp_path) == OF_A_RUN | {"trials.csv", "search/oracle.json"}


def contents(folder):
    return {name: (folder / name).read_bytes() for name in files(folder) if not name.startswith("checkpoint")}


def test_a_replacement_that_stops_in_its_report_leaves_the_old_run_whole(tmp_path, train_into, monkeypatch):
    def stop(*_, **__):
        raise KeyboardInterrupt

    train_into(tmp_path, {"train_size": 9})
    before = contents(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("keras_pae.report.write_report", stop)
        train_into(tmp_path, {"train_size": 5}, overwrite=True)
    assert contents(tmp_path) == before
    assert Split.of_run(tmp_path).train_size == 9
    train_into(tmp_path, {"train_size": 5}, resume=True)
    assert Split.of_run(tmp_path).train_size == 5 and files(tmp_path) == OF_A_RUN


def test_a_replacement_that_stops_between_two_moves_is_completed(tmp_path, train_into, wave, monkeypatch):
    def replace_all_but_the_metrics(path, place, replace=Path.replace):
        if place == tmp_path / "metrics.json":
            raise KeyboardInterrupt
        return replace(path, place)

    train_into(tmp_path, {"train_size": 9})
    (tmp_path / "metrics.json").write_text("old")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Path, "replace", replace_all_but_the_metrics)
        train_into(tmp_path, {"train_size": 5}, overwrite=True)
    with claim(tmp_path, wave, {"train_size": 5}, resume=True):
        assert (tmp_path / "metrics.json").read_text() != "old"
    assert files(tmp_path) == OF_A_RUN
