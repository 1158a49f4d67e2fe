import re

import numpy as np
import pytest
from PIL import Image

import keras_pae as kp
from keras_pae.cli import main

GIVEN = ["model.keras", "wave.npz", "--train-size", "90"]


@pytest.fixture(autouse=True)
def here(wave, trained_modal, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    wave.save("wave.npz")
    trained_modal.save("model.keras")
    return tmp_path


def printed_error(text, method):
    return float(re.search(rf"^{method}.*? (\S+) % ", text, re.M).group(1)) / 100


def mean_error(states, data):
    squares = [np.sum(rows * (data.mass @ rows.T).T, axis=1) for rows in (states - data.values, data.values)]
    return np.mean(np.sqrt(squares[0] / squares[1]))


def test_sensors_saves_the_estimator_whose_error_it_prints(wave, capsys):
    options = ["--region", "1", "2", "0", "0.6", "--out", "s.keras", "--observer", "o.keras"]
    assert main(["sensors", *GIVEN, "--count", "3", *options]) == 0
    text, estimator, test = capsys.readouterr().out, kp.load_model("s.keras"), wave[90:]
    x, y = wave.nodes[estimator.sensors % 200].T
    assert x.min() >= 1 and y.max() <= 0.6
    assert re.search(rf"sensor 2: index {estimator.sensors[2]}, state_. at \({x[2]:.5g}, {y[2]:.5g}\)", text)
    error = mean_error(estimator.predict(test.values[:, estimator.sensors]), test)
    assert printed_error(text, "estimator") == pytest.approx(error, rel=0.01)
    assert error < printed_error(text, "gappy POD")
    error = mean_error(kp.load_model("o.keras").predict(test.values[:, estimator.sensors]), test)
    assert printed_error(text, "observer") == pytest.approx(error, rel=0.01)
    for name in ("s.png", "o.png"):
        with Image.open(name) as figure:
            assert figure.width == 1200


def test_own_sensors_with_a_past_on_data_without_coordinates(wave, here, capsys):
    data = kp.Snapshots(wave.values, times=wave.times)
    data.save("wave.npz")
    kp.PolytopicAutoencoder.from_snapshots(data, 3, 2, "modal").save("model.keras")
    options = ["--at", "190", "--delays", "2", "--out", "s.keras", "--figure", "s.svg"]
    assert main(["sensors", *GIVEN, *options]) == 0
    assert (
        "sensor 0: index 190, state\nIt also uses the 2 readings before each, 0.37 apart"
        in capsys.readouterr().out
    )
    assert (here / "s.svg").exists() and not (here / "s.png").exists()


def test_forecast_writes_the_states_whose_error_it_prints(wave, here, capsys):
    assert main(["forecast", *GIVEN, "--steps", "45", "--out", "f.npy"]) == 0
    text, states = capsys.readouterr().out, np.load("f.npy")
    assert states.shape == (45, 400)
    assert printed_error(text, "forecaster") == pytest.approx(mean_error(states[1:30], wave[91:]), rel=0.01)
    assert printed_error(text, "DMD of rank") > 0
    assert "Error on 29 held-out snapshots" in text and "held for all of the time tested" in text
    assert (here / "f.png").exists()


def test_forecast_saves_the_forecaster_or_goes_on_from_the_end(wave, capsys):
    assert main(["forecast", *GIVEN, "--delays", "0", "--out", "f.keras"]) == 0
    assert main(["forecast", *GIVEN, "--delays", "0", "--steps", "5", "--from-end", "--out", "next.npy"]) == 0
    assert "from t = 44.03 to 45.51" in capsys.readouterr().out
    expected = kp.load_model("f.keras").predict(wave.values[-1], 0.37 * np.arange(5))
    np.testing.assert_allclose(np.load("next.npy"), expected, atol=1e-4)


def test_a_forecast_from_the_end_needs_no_test_set_to_judge(capsys):
    options = ["--train-size", "117", "--delays", "3", "--steps", "9", "--from-end", "--out", "f.npy"]
    assert main(["forecast", *GIVEN[:2], *options]) == 0
    assert "so the training set is judged" in capsys.readouterr().err
    assert np.load("f.npy").shape == (9, 400)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("sensors --count 3 --out s.csv", "--out must end in .keras"),
        ("sensors --count 3 --out model.keras --overwrite", "which this command reads"),
        ("sensors --count 3 --out s.keras --figure s.txt", "--figure must end in .png"),
        ("sensors --count 3 --out taken.keras", "taken.png already exists"),
        ("sensors --count 3 --out s.keras --region 0 1", "--region needs 4 numbers in 2-D"),
        ("sensors --count 3 --out s.keras --region 5 6 0 1", "the whole domain is --region 0 2 0 1"),
        ("forecast --steps 1 --out f.npy", "--steps must be a whole number of at least 2"),
        (f"forecast --steps {10**20} --out f.npy", "--steps must be at most 10000000"),
        (f"forecast --delays {10**20} --out f.npy", "too short to validate"),
        ("sensors --count 3 --out s.keras --observer s.keras", "whose name --out or --figure has too"),
        ("forecast --steps 5 --from-end --out f.keras", "--from-end writes states"),
    ],
)
def test_mistakes_are_named_and_write_nothing(command, message, here, capsys):
    (here / "taken.png").touch()
    name, *options = command.split()
    assert main([name, *GIVEN, *options]) == 2
    assert message in capsys.readouterr().err
    assert {path.name for path in here.iterdir()} == {"model.keras", "wave.npz", "taken.png"}
