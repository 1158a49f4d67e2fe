"""The model under held inputs: its accuracy, its matrices, its error bars and its warnings."""

import keras
import numpy as np
import pytest
import scipy.io

import keras_pae as kp
from keras_pae.surrogates.forecasting.state_space import StateSpace


@pytest.fixture(scope="module")
def forecast(rod_forecaster, rod):
    test = rod[1]
    return rod_forecaster.predict(test.values[0], test.times, inputs=test.inputs, return_std=True)


def test_a_driven_run_is_as_accurate_as_the_polytope_allows(forecast, rod_forecaster, rod, pooled, nearest):
    model, truth = rod_forecaster.model, rod[1].values
    assert pooled(forecast[0], truth) < pooled(nearest(model, truth), truth) + 0.01
    assert pooled(forecast[0], truth) < pooled(model.decode(model.encode(truth)), truth) / 3
    assert rod_forecaster.start_size == 1 and rod_forecaster.validation_error < 0.1


def test_an_answer_is_a_convex_combination_of_the_vertices(forecast, rod_forecaster, rod):
    given, model = (rod[1].values[0], rod[1].times, None, rod[1].inputs), rod_forecaster.model
    weights = rod_forecaster.coefficients(*given)
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-6)
    np.testing.assert_allclose(weights @ model.vertices, forecast[0], atol=1e-4)
    np.testing.assert_allclose(rod_forecaster.encode(*given), model.encode(forecast[0]), atol=1e-5)


def test_two_deviations_cover_most_values(forecast, rod):
    states, std = forecast
    assert std.shape == states.shape and std.min() > 0
    assert 0.85 < np.mean(np.abs(states - rod[1].values) <= 2 * std) < 0.99


def test_the_target_rests_at_zero_input(rod_forecaster):
    values, _ = rod_forecaster.forecast_coordinates(np.zeros(64), 0.15 * np.arange(500), None, np.zeros(3))
    assert not values.any()
    assert np.abs(rod_forecaster.predict(np.zeros(64), [0, 75], inputs=np.zeros(3))).max() < 1e-5


def test_held_inputs_act_only_on_later_states(forecast, rod_forecaster, rod):
    inputs = rod[1].inputs.copy()
    inputs[50:] *= -1
    changed = rod_forecaster.predict(rod[1].values[0], rod[1].times[:60], inputs=inputs[:60])
    np.testing.assert_allclose(changed[:51], forecast[0][:51], atol=1e-5)
    assert np.abs(changed[51] - forecast[0][51]).max() > 0.01


def test_leaving_the_known_states_warns_and_widens_the_bars(forecast, rod_forecaster, rod):
    with pytest.warns(UserWarning, match=r"from t = 0 on, .* left the known states"):
        _, std = rod_forecaster.predict(np.full(64, 3.0), [0, 0.15], inputs=np.zeros(3), return_std=True)
    assert np.median(std) > 10 * np.median(forecast[1])


def test_the_units_of_times_inputs_and_parameters_do_not_matter(driven, driven_runs, trained_modal):
    def other_units(data):
        labels = {"times": 60 * data.times, "runs": data.runs, "parameters": 1e-6 * data.parameters}
        return kp.Snapshots(data.values, mass=data.mass, inputs=300 + 1e3 * data.inputs, **labels)

    train, test = (
        driven_runs([0.8, 0.9, 1.0, 1.1, 1.2], [0.7, 1.3, 0.5, 1.1, 0.9]),
        driven_runs([0.95], [0.8]),
    )
    other, moved = kp.Forecaster.from_model(trained_modal, other_units(train)), other_units(test)
    np.testing.assert_allclose(
        other.predict(test.values[0], moved.times, moved.parameters, moved.inputs),
        driven.predict(test.values[0], test.times, test.parameters, test.inputs),
        atol=0.02,
    )


def test_a_small_motion_on_a_large_mean_is_forecast_and_tracked(wave, pooled):
    train, test = kp.Snapshots(101325 + 20 * wave.values, times=wave.times).split(90)
    model = kp.PolytopicAutoencoder.from_snapshots(train, 3, 3, "modal")
    kp.fit_stages(model, train, seed=0, epochs=(1, 1, 10), verbose=False)
    forecaster, truth = kp.Forecaster.from_model(model, train, delays=0), np.asarray(test.values, float)
    assert pooled(forecaster.predict(truth[0], test.times), truth) < 0.01
    observer = kp.Observer.from_forecaster(forecaster, train, sensors=3, noise=[0.1] * 3)
    assert pooled(observer.predict(truth[:, observer.sensors])[10:], truth[10:]) < 0.01


@pytest.fixture
def random_model():
    model, random = StateSpace((4, 2, 1, 2)), np.random.default_rng(0)
    model.mix.vertices.assign(random.normal(0, 0.3, model.mix.vertices.shape))
    model.standardize.mean.assign(np.append(np.zeros(12), random.normal(size=9)))
    model.box.assign(np.outer([-9, 9], np.ones(4)))
    return model, random.normal(size=(5, 21))


def test_the_arrays_give_the_step_of_the_layers_and_its_derivative(random_model):
    model, rows = random_model
    equations = model.equations()
    following, derivative = equations.linearized(rows)
    np.testing.assert_allclose([following, equations.step(rows)], [model(np.float32(rows))] * 2, atol=1e-5)
    for column, shift in enumerate(1e-6 * np.eye(21)[:12]):
        slope = (equations.step(rows + shift) - equations.step(rows - shift)) / 2e-6
        np.testing.assert_allclose(derivative[:, column], slope, atol=1e-6)


def test_it_is_a_keras_model_that_fits_and_saves(random_model, tmp_path):
    model, rows = random_model
    model.compile(keras.optimizers.Adam(0.01), "mse", jit_compile=False)
    losses = model.fit(rows, np.ones((5, 4)), epochs=30, verbose=0).history["loss"]
    assert losses[-1] < losses[0] / 2
    model.save(tmp_path / "model.keras")
    loaded = keras.saving.load_model(tmp_path / "model.keras", compile=False)
    np.testing.assert_array_equal(loaded(rows), model(rows))


@pytest.mark.parametrize("kind", ["rod_forecaster", "driven", "swinging"])
def test_the_vertex_systems_give_the_forecast(kind, request, rod, swing):
    forecaster = request.getfixturevalue(kind)
    systems, frames = kp.lpv.VertexSystems.from_forecaster(forecaster), forecaster.start_size
    states = (rod[1].values[20:] if kind == "rod_forecaster" else swing.values)[:frames]
    held, parameters = np.full(systems.B.shape[-1], 0.2), [1.05] if kind == "driven" else None
    times = systems.dt * np.arange(frames + 6)
    expected, _ = forecaster.forecast_coordinates(states, times, parameters, held if len(held) else None)

    x = np.concatenate([systems.projection[: expected.shape[1]] @ (one - systems.origin) for one in states])
    for _ in range(6):
        weights = systems.schedule(x, parameters)
        assert weights.min() >= 0 and weights.sum() == pytest.approx(1)
        x = weights @ (systems.A @ x + systems.B @ held + systems.c)
    np.testing.assert_allclose(x @ systems.basis, expected[-1] @ forecaster.lift.basis.numpy(), atol=1e-5)
    assert systems.c.any() == (kind != "rod_forecaster")


def test_the_systems_go_to_python_control(rod_forecaster, forecaster):
    pytest.importorskip("control")
    systems = kp.lpv.VertexSystems.from_forecaster(rod_forecaster, outputs=np.eye(64)[[5, 40]])
    last = systems.to_control()[-1]
    assert last.dt == pytest.approx(0.15)
    np.testing.assert_array_equal(last.B, systems.B[-1])
    np.testing.assert_array_equal(last.C, systems.basis[:, [5, 40]].T)
    assert kp.lpv.VertexSystems.from_forecaster(forecaster).to_control()[0].ninputs == 0


def test_a_mat_file_holds_all_that_a_step_needs(driven, tmp_path):
    systems = kp.lpv.VertexSystems.from_forecaster(driven)
    systems.save(tmp_path / "systems.mat")
    file = {
        name.removeprefix("schedule_"): v for name, v in scipy.io.loadmat(tmp_path / "systems.mat").items()
    }
    x = np.linspace(-0.2, 0.2, len(systems.C))
    z = np.append(x, 0.9)[:, None]
    logits = (
        file["linear"] @ z + file["output"] @ np.tanh(file["hidden"] @ z + file["hidden_bias"]) + file["bias"]
    )
    terms = (logits * np.tanh(file["sharpness"] * logits)).ravel()
    weights = terms / terms.sum()
    np.testing.assert_allclose(
        file["A"] @ weights @ x + file["B"] @ weights @ [0.1] + file["c"] @ weights,
        systems.schedule(x, 0.9) @ (systems.A @ x + systems.B @ [0.1] + systems.c),
    )
    assert file["dt"].item() == driven.step


def test_continuous_designs_refuse_these_systems(rod_forecaster, trained_modal):
    with pytest.raises(kp.InputError, match="needs systems in continuous time"):
        kp.lpv.scheduled_feedback(kp.lpv.VertexSystems.from_forecaster(rod_forecaster))
    with pytest.raises(kp.InputError, match="must be a Forecaster"):
        kp.lpv.VertexSystems.from_forecaster(trained_modal)
