import re

import numpy as np
import pytest

import keras_pae as kp
from keras_pae.analysis.precision import float32_warning
from keras_pae.analysis.span import span_of

WAVE = np.sin(np.linspace(0, 6, 200) - 0.3 * np.arange(50)[:, None])


def warning_for(values):
    return float32_warning(span_of(kp.Snapshots(values)))


def share_in(message):
    return int(re.search(r"(\d+) %", message)[1]) / 100


def test_a_small_variation_on_a_large_mean_gets_the_share_lost_and_the_way_out():
    values = 101325 + 0.01 * WAVE
    lost = np.linalg.norm(values.astype(np.float32) - values) / np.linalg.norm(values - values.mean(axis=0))
    message = warning_for(values)
    assert share_in(message) == pytest.approx(lost, abs=0.02)
    assert "101325" in message and "subtract the reference value" in message


@pytest.mark.parametrize("stored_as", [np.float32, np.float64])
def test_data_that_were_rounded_before_they_arrived_are_recognised(stored_as):
    values = 101325 + 0.05 * WAVE
    message = warning_for(values.astype(np.float32).astype(stored_as))
    assert "already" in message
    assert share_in(message) == pytest.approx(share_in(warning_for(values)), abs=0.015)


@pytest.mark.parametrize(
    "values",
    [
        WAVE,
        1e-20 * WAVE,
        101325 + 10 * WAVE,
        (300 + WAVE).astype(np.float32),
        np.hstack([np.full((50, 200), 2.0**23), WAVE]).astype(np.float32),
    ],
    ids=["plain", "tiny", "pressure", "temperature", "a large constant beside the field"],
)
def test_ordinary_data_get_no_warning(values):
    assert warning_for(values) is None
