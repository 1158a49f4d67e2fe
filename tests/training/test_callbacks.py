"""Callbacks see the model that is trained, and the stock ones do what Keras documents."""

import csv
from pathlib import Path

import keras
import numpy as np
import pytest
from keras import callbacks

import keras_pae as kp


def fit(data, listeners, epochs=6, **options):
    model = kp.PolytopicAutoencoder.from_snapshots(data, 3, 2, "modal", depth=1)
    options |= {"epochs": (1, 1, epochs), "recipe": kp.Recipe(blend_angle=3), "verbose": False}
    history = kp.fit_stages(model, data, callbacks=listeners(model), **options)
    return model, history["fine_tune"].history


def states(model, wave):
    return model.decode(model.encode(wave))


class Monitor(callbacks.Callback):
    def __init__(self, own, data):
        super().__init__()
        self.own, self.data, self.seen = own, data, []

    def on_epoch_end(self, epoch, logs=None):
        values = self.data.values
        views = [self.own(values), self.model(values), self.model.predict(values, verbose=0)]
        views.append(self.model.decode(self.model.encode(values)))
        loss = self.model.evaluate(values, values, verbose=0)
        self.seen.append((np.array(views), loss, logs["val_loss"], kp.evaluate(self.model, self.data)))


@pytest.fixture(scope="module")
def watched(wave, tmp_path_factory):
    folder, monitors = tmp_path_factory.mktemp("watched"), []

    def listeners(model):
        monitors.append(Monitor(model, wave))
        return [
            monitors[0],
            callbacks.ModelCheckpoint(folder / "last.keras"),
            callbacks.CSVLogger(folder / "log.csv", append=True),
            callbacks.TensorBoard(folder / "board", histogram_freq=1),
            callbacks.TerminateOnNaN(),
        ]

    return *fit(wave, listeners), monitors[0].seen, folder


def test_a_callback_predicts_and_evaluates_the_present_model(watched, wave):
    model, _, seen, _ = watched
    for views, *_ in seen:
        np.testing.assert_allclose(views, np.broadcast_to(views[0], views.shape), atol=1e-5)
    views, loss, _, result = seen[-1]
    np.testing.assert_allclose(views[0], states(model, wave), atol=1e-5)
    assert loss == pytest.approx(result.pooled_error, rel=0.2)


def test_the_last_checkpoint_is_the_returned_model(watched, wave):
    model, _, _, folder = watched
    saved = kp.load_model(folder / "last.keras")
    np.testing.assert_allclose(states(saved, wave), states(model, wave), atol=1e-5)
    assert (saved.stage, saved.notes) == (3, model.notes)


def test_epochs_on_the_validation_snapshots_log_no_validation_loss(watched):
    _, history, seen, _ = watched
    assert (len(history["loss"]), len(history["val_loss"])) == (6, 4)
    assert np.isnan([logged for _, _, logged, _ in seen[-6:]]).tolist() == [False] * 4 + [True] * 2


def test_all_stages_write_the_same_columns(watched):
    with (watched[-1] / "log.csv").open() as file:
        assert [len(row) for row in csv.reader(file)] == [7] * 9


def test_watching_does_not_change_the_result(watched, wave):
    np.testing.assert_array_equal(fit(wave, lambda _: [])[0].vertices, watched[0].vertices)


@pytest.mark.parametrize("everywhere", [False, True])
def test_backup_and_restore_ends_like_an_unbroken_run(watched, wave, tmp_path, everywhere):
    def listeners(hook):
        backup = [callbacks.BackupAndRestore(str(tmp_path / "backup"))]
        others = {"cae": backup, "clusters": backup} if everywhere else {}
        return lambda _: others | {"fine_tune": [*backup, callbacks.LambdaCallback(on_epoch_begin=hook)]}

    def interrupt(epoch, logs):
        if epoch == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fit(wave, listeners(interrupt))
    begun = []
    model, _ = fit(wave, listeners(lambda epoch, logs: begun.append(epoch)))
    assert begun == [3, 4, 5]
    np.testing.assert_array_equal(model.vertices, watched[0].vertices)
    assert not Path(tmp_path, "backup").exists()


def test_early_stopping_restores_the_best_checkpoint_and_validation_stays_held_out(wave, tmp_path):
    path = tmp_path / "best.weights.h5"
    wreck = callbacks.LearningRateScheduler(lambda epoch, rate: 3.0 if epoch >= 4 else rate)
    stop = callbacks.EarlyStopping(patience=9, restore_best_weights=True)
    best = callbacks.ModelCheckpoint(path, save_best_only=True, save_weights_only=True)
    model, history = fit(wave, lambda _: {"fine_tune": [wreck, stop, best]})
    assert len(history["val_loss"]) == 6
    assert history["val_loss"][-1] > min(history["val_loss"])
    returned = states(model, wave)
    model.load_weights(path)
    np.testing.assert_array_equal(states(model, wave), returned)


def test_a_learning_rate_of_zero_from_a_callback_holds_the_networks(wave):
    before = []

    def listeners(model):
        note = callbacks.LambdaCallback(on_train_begin=lambda _: before.extend(model.encoder.get_weights()))
        return {"fine_tune": [note, keras.callbacks.LearningRateScheduler(lambda epoch: 0.0)]}

    model, _ = fit(wave, listeners, epochs=1)
    assert all(map(np.array_equal, model.encoder.get_weights(), before))
