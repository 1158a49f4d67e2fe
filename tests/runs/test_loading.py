import keras
import numpy as np
import pytest

import keras_pae as kp


@pytest.fixture
def model(wave):
    return kp.PolytopicAutoencoder.from_snapshots(wave[:8], 2, 1, "modal", depth=1)


def test_a_compiled_model_keeps_its_optimizers_state(model, wave, tmp_path):
    model.compile("adam", kp.losses.MNormLoss(wave.mass), run_eagerly=True)
    model.fit(wave.values[:8], wave.values[:8], verbose=0)
    model.save(tmp_path / "model.keras")
    loaded = kp.load_model(tmp_path)
    assert int(loaded.optimizer.iterations) == 1
    for found, saved in zip(loaded.optimizer.variables, model.optimizer.variables, strict=True):
        np.testing.assert_array_equal(found.numpy(), saved.numpy())


def test_a_model_compiled_with_a_loss_of_the_users_opens_without_it(model, tmp_path):
    def own_loss(wanted, found):
        return keras.ops.abs(wanted - found)

    model.compile("adam", own_loss)
    model.save(tmp_path / "model.keras")
    np.testing.assert_array_equal(kp.load_model(tmp_path / "model.keras").vertices, model.vertices)


def test_an_unzipped_model_opens(model, tmp_path):
    model.save(tmp_path / "unzipped", zipped=False)
    np.testing.assert_array_equal(kp.load_model(tmp_path / "unzipped").vertices, model.vertices)
