import io
import zipfile

import numpy as np
import pytest

import keras_pae as kp


def test_a_modal_model_does_not_store_its_probes_and_gets_them_back(trained_modal, wave, tmp_path):
    trained_modal.save(tmp_path / "model.keras")
    with zipfile.ZipFile(tmp_path / "model.keras") as archive:
        assert "range_probes" not in np.load(io.BytesIO(archive.read("assets/baseline.npz")))
    loaded, states = kp.load_model(tmp_path / "model.keras"), 1.2 * wave.values
    assert loaded.novelty(states) == pytest.approx(trained_modal.novelty(states), rel=1e-5)
    assert loaded.baseline.has_seen(wave.values[:90]).all()
