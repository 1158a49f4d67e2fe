"""A whole search, from snapshots to a run folder."""

import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import keras
from numpy.typing import ArrayLike

from keras_pae._support.checks import finite_rows, whole
from keras_pae._support.files import PathLike, atomic
from keras_pae.data import Snapshots
from keras_pae.errors import InputError
from keras_pae.evaluation import Evaluation
from keras_pae.model import PolytopicAutoencoder
from keras_pae.runs import folder as run_folder
from keras_pae.runs.names import TRIALS_FIGURE, TRIALS_TABLE
from keras_pae.training import Recipe
from keras_pae.tuning import chief as chiefs
from keras_pae.tuning import space as spaces
from keras_pae.tuning import validation
from keras_pae.tuning.body import check_shareable, digest_of
from keras_pae.tuning.job import Job, has_begun, stored_rows
from keras_pae.tuning.record import histories_of
from keras_pae.tuning.sharing import share
from keras_pae.tuning.trials import Trials, summarize
from keras_pae.tuning.tuner import ORACLES, Tuner


@dataclass(frozen=True)
class SearchResult:
    """The best trial's model, all the trials, and that model's evaluations under "train" and "test"."""

    model: PolytopicAutoencoder
    trials: Trials
    evaluations: dict[str, Evaluation]


def search(
    folder: PathLike,
    train: Snapshots,
    test: Snapshots | None = None,
    *,
    max_trials: int = 12,
    max_vertices: int = 15,
    space: spaces.Space | None = None,
    encoder: str | None = None,
    epochs: Sequence[int] | None = None,
    recipe: Recipe | None = None,
    target: ArrayLike | None = None,
    shortcut: bool = True,
    body: keras.Layer | None = None,
    split: str | None = None,
    algorithm: str = "bayesian",
    seed: int = 0,
    workers: int = 1,
    listen: str | None = None,
    title: str = "Polytopic autoencoder",
    resume: bool = False,
    overwrite: bool = False,
    verbose: bool = True,
) -> SearchResult:
    """Search hyperparameters, starting with the defaults, and write the best trial's model as a run folder.

    `max_vertices`, `space`, `encoder`, `recipe`, `target`, `shortcut` and `body` are those of
    `PolytopicHyperModel`.

    Args:
        folder: The run folder. It gets `trials.csv` and `trade_off.png` besides the files of any run.
        train: The training set. About a tenth of it is set aside to score the trials.
        test: Snapshots for the final metrics only.
        max_trials: How many trials in all. A resumed search may be given more.
        epochs: Of each trial's three stages; replaces the recipe's.
        split: How `test` was held out, as in `Snapshots.hold_out`. That tenth is then set aside likewise.
        algorithm: "bayesian" or "random".
        seed: Fixes the proposals and the training.
        workers: Processes that run trials. With one, and without `listen`, that is this process.
        listen: "HOST:PORT" at which workers on other machines can join. There is no authentication.
        title: The report's heading.
        resume: Whether to continue the search in `folder`.
        overwrite: Whether to replace it.
        verbose: Whether to print a line for each trial, on stderr.
    """
    max_trials = whole("max_trials (--max-trials)", max_trials, 1)
    workers = whole("workers (--workers)", workers, 1 if listen is None else 0)
    chiefs.split_address(chiefs.LOOPBACK if listen is None else listen)
    if algorithm not in ORACLES:
        raise InputError(f"algorithm must be one of {list(ORACLES)}, but is {algorithm!r}")
    test = _check_sets(train, test)
    job = Job(
        whole("max_vertices (--max-vertices)", max_vertices, 2),
        spaces.to_json(spaces.check_space({} if space is None else space)),
        encoder,
        _changes(recipe or Recipe(), epochs),
        algorithm,
        whole("seed", seed, 0),
        bool(shortcut),
        None if body is None else digest_of(body),
    )
    in_parallel = listen is not None or workers > 1
    if in_parallel and body is not None:
        check_shareable(body)

    def say(line: str) -> None:
        if verbose:
            print(line, file=sys.stderr, flush=True)

    held = validation.validation_rows(train, split)
    target = None if target is None else finite_rows("target", target, train.domain.size)
    run, settings = Path(folder), {"command": "tune", "train_size": len(train), "split": split} | asdict(job)
    with run_folder.claim(run, train, settings, target=target, resume=resume, overwrite=overwrite) as state:
        resumed = resume and has_begun(run)
        held = stored_rows(run, len(train)) if resumed else held
        hypermodel, scoring = job.hypermodel(train, held, target, body), validation.in_words(held, len(train))
        if not resumed:
            job.begin(run, held)
        state.mkdir(exist_ok=True)
        (state / "searching").touch()
        tuner = job.tuner(hypermodel, run, max_trials)
        oracle = tuner.oracle
        oracle.reload()
        oracle.save()
        oracle.on_end = lambda trial: say(_progress(tuner, trial))
        say(f"{len(oracle.end_order)} of {max_trials} trials done; {scoring}")
        left = max(max_trials, len(oracle.trials)) - len(oracle.end_order)
        if left and in_parallel:
            share(run, train, target, body)
            chiefs.serve(oracle, run, min(workers, left), listen or chiefs.LOOPBACK, say)
        elif left:
            tuner.search()
        oracle.on_end = None  # keras-tuner keeps every oracle for ever, and this would keep the data with it
        return _finish(run, tuner, train, test, title, scoring)


def _finish(
    run: Path, tuner: Tuner, train: Snapshots, test: Snapshots, title: str, scoring: str
) -> SearchResult:
    trials = Trials.of(tuner)
    best = trials.best
    model = tuner.hypermodel.best_model(tuner)
    model.notes += (f"trial {best.id} was the best of {len(trials)}; {scoring}",)
    history = histories_of(Path(tuner.get_trial_dir(best.id)))
    home = run_folder.home_of(run)
    trials.write_csv(home / TRIALS_TABLE)
    with atomic(home / TRIALS_FIGURE) as scratch:
        trials.plot().savefig(scratch, dpi=110)
    return SearchResult(model, trials, run_folder.finish_run(run, model, train, test, history, title))


def _check_sets(train: Any, test: Any) -> Snapshots:
    """The test set, empty if there is none."""
    for name, data in (("train", train), ("test", train if test is None else test)):
        if not isinstance(data, Snapshots):
            raise InputError(f"{name} must be Snapshots, but is of type {type(data).__name__}")
        if data.domain.size != train.domain.size:
            raise InputError(f"test has {data.domain.size} values a row, but train has {train.domain.size}")
    return train[:0] if test is None else test


def _changes(recipe: Recipe, epochs: Sequence[int] | None) -> dict[str, Any]:
    settings = asdict(recipe if epochs is None else replace(recipe, epochs=epochs))
    return {name: settings[name] for name, usual in asdict(Recipe()).items() if settings[name] != usual}


def _progress(tuner: Tuner, ended: Any) -> str:
    trial, oracle = summarize(ended, Path(tuner.project_dir)), tuner.oracle
    outcome = f"failed: {trial.failure}"
    if trial.error is not None:
        outcome = f"error {100 * trial.error:#.3g} %, best {100 * oracle.get_best_trials()[0].score:#.3g} %"
    sizes = f"r = {trial.settings['latent_dim']}, k = {trial.settings['n_clusters']}"
    return f"[{len(oracle.end_order)}/{oracle.max_trials}] trial {trial.id}, {sizes}: {outcome}"
