import numpy as np
import pytest

import keras_pae as kp
from keras_pae.analysis.outliers import outlier_warning
from keras_pae.analysis.span import span_of

X = np.linspace(0, 1, 300)
T = np.linspace(0, 1, 60)[:, None]
CLEAN = {
    "decay": np.exp(-40 * T) * np.sin(np.pi * X),
    "growth": np.exp(15 * T) * np.sin(6 * X - 20 * T),
    "narrow pulse": np.exp(-(((X - T) / 0.003) ** 2)),
    "start from rest": (T > 0) * np.sin(6 * X - 20 * T),
    "heavy tails": np.random.default_rng(0).standard_t(4, (60, 300)),
    "two regimes": np.where(T > 0.6, 100, 1) * np.sin(6 * X - 20 * T),
}


def warning(data):
    return outlier_warning(data, span_of(data))


@pytest.mark.parametrize("name", CLEAN)
def test_ordinary_data_has_none(name):
    assert warning(kp.Snapshots(CLEAN[name])) is None


@pytest.mark.parametrize("layout", ["blocked", "interleaved"])
def test_one_fill_value_is_named_even_beside_a_component_in_larger_units(layout):
    fields = np.stack([1e6 * np.sin(6 * X - 20 * T), 300 + 20 * np.cos(6 * X - 20 * T)], axis=-1)
    fields[37, 12, 1] = -9999
    data = kp.Snapshots(fields, component_names=["p", "T"], times=np.arange(60) / 2, layout=layout)
    text = warning(data[10:])
    assert "snapshot 37 (counting from 0, t = 18.5) is a gross outlier: T is -9999 at point 12" in text
    assert "between 280 and 320" in text


def test_several_outliers_do_not_hide_one_another():
    values = 300 + np.sin(6 * X - 20 * T)
    values[[3, 20, 21, 50], 7], values[8] = -999, 1e9
    text = warning(kp.Snapshots(values))
    assert "snapshot 8 " in text and "Other outliers: 3, 20, 21, 50." in text
