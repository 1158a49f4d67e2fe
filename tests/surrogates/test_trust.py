"""An estimator on a sweep of more parameters than ρ has room for: its accuracy, error bars and warnings."""

import re
import warnings

import numpy as np
import pytest

import keras_pae as kp
from keras_pae.cli import main
from keras_pae.export.litert import LiteFunction
from keras_pae.surrogates.estimating.gaussian_process import Kernel, Ridge

X = np.linspace(0, 1, 60)
NAMES = ["centre", "width", "power", "<b>slope</b>"]


def heated(parameters):
    centre, width, power, slope = np.transpose(parameters)[:, :, None]
    values = 300 + 100 * (power * np.exp(-(((X - centre) / width) ** 2)) + slope * X)
    return kp.Snapshots(values, nodes=X, parameters=parameters, parameter_names=NAMES)


@pytest.fixture(scope="module")
def sets():
    random, low, high = np.random.default_rng(0), np.array([0.4, 0.2, 1, 0]), np.array([0.6, 0.3, 1.9, 1])
    inner = random.uniform(0.05, 0.95, (60, 4))
    return heated(random.uniform(low, high, (100, 4))), heated(low + inner * (high - low))


@pytest.fixture(scope="module")
def model(sets):
    model = kp.PolytopicAutoencoder.from_snapshots(sets[0], 3, 5, "modal")
    kp.fit_stages(model, sets[0], seed=0, epochs=(2, 1, 10), verbose=False)
    return model


@pytest.fixture(scope="module")
def estimator(model, sets):
    return kp.Estimator.from_model(model, sets[0])


@pytest.fixture(scope="module")
def probes(model, sets):
    return kp.Estimator.from_model(model, sets[0], list(range(3, 60, 6)), noise=0.02)


def test_the_answer_is_any_point_of_the_polytope(estimator, model, sets):
    test = sets[1]
    states, weights = estimator.predict(test.parameters), estimator.coefficients(test.parameters)
    np.testing.assert_allclose(states, weights @ model.vertices, rtol=1e-5)
    np.testing.assert_allclose(estimator.encode(test.parameters), model.encode(states), atol=1e-3)
    best = model.project(test) @ model.vertices
    own, least, coded = (np.linalg.norm(found - test.values) for found in (states, best, model(test.values)))
    assert own < least + 0.05 * coded


@pytest.mark.parametrize("kind", ["estimator", "probes"])
def test_evaluate_gives_the_errors_of_predict_and_error_bars_that_hold(kind, request, sets, error):
    estimator, test = request.getfixturevalue(kind), sets[1]
    states, std = estimator.predict(estimator.inputs_of(test), return_std=True)
    misses, result = np.abs(states - test.values), kp.evaluate(estimator, test)
    assert std.shape == states.shape and std.min() > 0
    assert 0.85 < np.mean(misses <= 2 * std) < 0.99
    assert result.coverage == pytest.approx(np.mean(misses <= 2 * std), abs=0.005)
    assert result.reconstruction_error == pytest.approx(error(states, test), rel=1e-3)
    expected = {"rms": np.sqrt(np.mean(misses**2)), "largest": misses.max()}
    assert result.component_errors == {"state": pytest.approx(expected, rel=1e-3)}
    assert result.range_note == "" and "largest error of state" in str(result)


def test_the_error_bars_are_wider_in_an_empty_corner(estimator):
    rows = np.vstack([estimator.parameter_range.mean(axis=0), estimator.parameter_range[1]])
    with warnings.catch_warnings(action="ignore"):
        states, std = estimator.predict(rows, return_std=True)
    assert std[1].mean() > 5 * std[0].mean()
    assert np.abs(states - heated(rows).values)[1].max() < 4 * std[1].max()


def test_parameters_keep_their_names(estimator):
    assert estimator.describe()["parameter_names"] == NAMES
    with pytest.warns(UserWarning, match=r"^parameter 2 \(power\) is 5, outside [^;]*; the result"):
        estimator.predict([0.5, 0.25, 5, 0.5])


def test_a_dead_probe_is_named_and_so_is_one_that_sticks_within_its_range(probes, sets):
    readings = np.array(sets[1].values[:, probes.sensors])
    dead, stuck = readings.copy(), readings.copy()
    dead[7, 4], stuck[:, 4] = 0, readings[:, 4].max()
    with pytest.warns(UserWarning, match=r"^sensor 4 \(index 27\) is 0, outside [^;]*; the result"):
        probes.predict(dead)
    with pytest.warns(UserWarning, match=r"^the novelty of sensor 4 \(index 27\) is [^;]*$"):
        probes.predict(stuck)


def test_parameters_in_a_gap_of_the_sweep_get_a_warning(model):
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    ring = np.column_stack([0.5 + 0.1 * np.cos(angles), 0.25 + 0.05 * np.sin(angles), np.ones((40, 2))])
    estimator = kp.Estimator.from_model(model, heated(ring))
    estimator.predict(ring)
    with pytest.warns(UserWarning, match=r"the novelty of parameter [01] \("):
        estimator.predict([0.5, 0.25, 1, 1])


def test_a_parameter_with_a_large_offset_is_read_exactly_and_warned_of(model):
    sweep = heated(np.linspace([0.45, 0.25, 1.5, 0.5], [0.55, 0.25, 1.5, 0.5], 20))
    seconds = np.arange(20.0)
    with pytest.warns(UserWarning, match="parameter 0 varies by only 19 around 1.7e.09"):
        late = kp.Estimator.from_model(model, kp.Snapshots(sweep.values, parameters=1.7e9 + seconds))
    early = kp.Estimator.from_model(model, kp.Snapshots(sweep.values, parameters=seconds))
    np.testing.assert_allclose(late.predict(1.7e9 + seconds), early.predict(seconds), atol=0.05)


def test_errors_count_from_the_target(wave, error):
    data = kp.Snapshots(300 + wave.values[:40], mass=wave.mass)
    model = kp.PolytopicAutoencoder.from_snapshots(data, 3, 1, "modal", target=np.full(400, 300.0))
    estimator = kp.Estimator.from_model(model, data, 3)
    result, own = kp.evaluate(estimator, data), kp.evaluate(model, data)
    assert result.autoencoder_error == pytest.approx(own.reconstruction_error, rel=0.01)
    assert estimator.validation_error > own.polytope_error / 2


def test_the_export_has_the_deviations_and_the_novelty(probes, sets, tmp_path):
    manifest = kp.export.export_model(probes, tmp_path)
    readings = np.array(sets[1].values[:, probes.sensors], np.float32)
    lite = {name: LiteFunction((tmp_path / f"{name}.tflite").read_bytes()) for name in ("std", "novelty")}
    np.testing.assert_allclose(lite["std"](readings), probes.predict(readings, return_std=True)[1], rtol=0.02)
    assert not lite["novelty"](readings).any()
    readings[:, 4] = readings[:, 4].max()
    assert np.flatnonzero(lite["novelty"](readings).any(axis=0)).tolist() == [4]
    assert {check["on"] for check in manifest["tflite"]["estimator.tflite"]["checks"]} == {"input", "novelty"}


def test_the_report_names_the_parameters_as_text(estimator, sets, tmp_path):
    page = kp.report.write_report(tmp_path / "report.html", estimator, *sets).read_text()
    assert "parameter 3 (&lt;b&gt;slope&lt;/b&gt;)" in page and "<b>" not in page
    assert "POD with RBF errs by" in page and kp.evaluate(estimator, sets[1]).verdict in page


def test_predict_writes_the_fields_of_a_table_whose_columns_are_in_any_order(
    estimator, model, sets, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    model.save("model.keras")
    heated(np.vstack([part.parameters for part in sets])).save("sweep.npz")
    new = sets[1].parameters[:3]
    np.savetxt("new.csv", new[:, ::-1], delimiter=",", header=",".join(NAMES[::-1]), comments="")
    given = ["sweep.npz", "--train-size", "100"]
    assert main(["predict", "model.keras", *given, "--out", "estimator.keras"]) == 0
    text, error = capsys.readouterr().out, kp.evaluate(estimator, sets[1]).reconstruction_error
    assert float(re.search(r"^estimator +(\S+) %", text, re.M)[1]) == pytest.approx(100 * error, rel=0.01)
    assert "POD with RBF" in text and "parameter 2 (power): from" in text

    assert (
        main(["predict", "estimator.keras", *given, "--at", "new.csv", "--out", "f.npy", "--std", "s.npy"])
        == 0
    )
    np.testing.assert_allclose(
        [np.load("f.npy"), np.load("s.npy")], estimator.predict(new, return_std=True), rtol=1e-3
    )
    assert main(["evaluate", "estimator.keras", *given]) == 0
    assert "within two deviations" in capsys.readouterr().out

    np.savetxt("wrong.csv", new, delimiter=",", header="a,b,c,d", comments="")
    assert main(["predict", "model.keras", *given, "--at", "wrong.csv", "--out", "g.npy"]) == 2
    assert "has the columns a, b, c, d, but the parameters are centre" in capsys.readouterr().err


@pytest.mark.parametrize(("count", "n_folds"), [(30, 30), (400, 4)])
def test_held_out_errors_are_those_of_fitting_again(count, n_folds):
    inputs = np.random.default_rng(0).standard_normal((count, 2))
    outputs, kernel, folds = np.sin(inputs), Kernel(np.ones(2), smooth=True), np.arange(count) % n_folds
    (errors,) = Ridge(inputs, kernel, 32, np.ones(count)).held_out_errors(outputs, np.array([1e-3]), folds)
    again = Ridge(inputs[folds > 0], kernel, 32, np.ones(np.sum(folds > 0))).fitted(outputs[folds > 0], 1e-3)
    np.testing.assert_allclose(errors[folds == 0], (outputs - again(inputs))[folds == 0], atol=1e-7)


@pytest.mark.parametrize("smooth", [True, False])
def test_the_features_give_the_kernel(smooth):
    inputs, kernel = np.random.default_rng(0).standard_normal((20, 3)), Kernel(np.array([0.5, 1, 2]), smooth)
    frequencies, amplitudes = kernel.spectrum(20000)
    found = np.cos((inputs[:, None] - inputs) @ frequencies) @ amplitudes**2
    np.testing.assert_allclose(found, kernel.matrix(inputs)[0], atol=0.05)
