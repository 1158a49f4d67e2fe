import json
from dataclasses import replace

import numpy as np
import pytest

import keras_pae as kp
from keras_pae.evaluation.extrapolation import with_range_note


def test_figures_follow_their_definitions(trained, wave):
    train, test = wave.split(90)
    result = kp.evaluate(trained, test)

    def norms(rows):
        return np.sqrt(np.sum(rows * (rows @ wave.mass), axis=1))

    def error(approximations):
        return pytest.approx(np.mean(norms(approximations - test.values) / norms(test.values)), rel=1e-4)

    latent, mean = trained.encode(test.values), train.values.mean(axis=0)
    assert result.reconstruction_error == error(trained.decode(latent))
    assert result.polytope_error == error(trained.project(test) @ trained.vertices)
    assert result.pod_error == error(kp.POD.from_snapshots(train, 3).predict(test))
    assert result.centered_pod_error == error(kp.POD.from_snapshots(train, 3, centered=True).predict(test))
    variation = np.linalg.norm(norms(test.values - mean))
    for name, approximations in {
        "pooled_error": trained.decode(latent),
        "pooled_pod_error": trained.baseline.pod.predict(test),
        "pooled_centered_pod_error": trained.baseline.centered_pod.predict(test),
    }.items():
        expected = np.linalg.norm(norms(approximations - test.values)) / variation
        assert result.to_dict()[name] == pytest.approx(expected, rel=1e-4)
    assert result.spread == pytest.approx(
        norms(trained.vertices - mean).max() / norms(train.values - mean).max()
    )
    assert result.activation_rates == pytest.approx(latent.sum(axis=0) / latent.sum(), abs=1e-5)
    assert sum(result.cluster_shares) == pytest.approx(1)
    assert (result.per_snapshot["polytope_error"] <= result.per_snapshot["reconstruction_error"]).all()
    assert json.loads(json.dumps(result.to_dict()))["n_vertices"] == 9


def test_the_verdict_says_when_pod_wins(trained, wave):
    result = kp.evaluate(trained, wave[90:])
    assert "beats POD" in str(result)
    assert "loses" not in str(result)
    assert "loses to POD" in str(replace(result, pod_error=result.reconstruction_error / 2))
    assert "loses to centred POD" in str(replace(result, centered_pod_error=result.reconstruction_error / 2))


def test_an_all_zero_snapshot_is_counted_and_left_out(trained, wave):
    result = kp.evaluate(trained, np.vstack([np.zeros(400), wave.values[90:]]))
    assert result.zero_snapshots == 1
    assert result.reconstruction_error == pytest.approx(kp.evaluate(trained, wave[90:]).reconstruction_error)


def test_another_state_size_is_refused(trained):
    with pytest.raises(kp.InputError, match="5 values each, but the model takes 400"):
        kp.evaluate(trained, np.ones((2, 5)))


def test_a_pod_has_a_pooled_error_if_it_knows_the_training_mean(trained, wave):
    train, test = wave.split(90)
    assert kp.evaluate(kp.POD.from_snapshots(train, 3), test).pooled_error is None
    centred = kp.evaluate(kp.POD.from_snapshots(train, 3, centered=True), test)
    assert centred.pooled_error == pytest.approx(kp.evaluate(trained, test).pooled_centered_pod_error)


def test_the_error_is_that_of_the_float32_output_however_large_the_mean():
    values = 101325 + 0.01 * np.sin(np.linspace(0, 6, 50) - 0.3 * np.arange(30)[:, None])
    with pytest.warns(UserWarning, match="float32 cannot hold"):
        model = kp.PolytopicAutoencoder.from_snapshots(kp.Snapshots(values), 3, 1, "modal")
    result = kp.evaluate(model, values)
    errors = np.linalg.norm(model(values).numpy() - values, axis=1)
    np.testing.assert_allclose(
        result.per_snapshot["reconstruction_error"], errors / np.linalg.norm(values, axis=1)
    )
    assert result.pooled_error == pytest.approx(
        np.linalg.norm(errors) / np.linalg.norm(values - values.mean(0))
    )
    assert result.reconstruction_error < 1e-6 and result.pooled_error > 0.3
    assert "A large mean flatters" in result.verdict


@pytest.mark.parametrize("own_norm", [False, True])
def test_novelty_is_the_models_whatever_norm_the_snapshots_bring(trained, wave, own_norm):
    values = wave.values[90:] * np.linspace(1, 2, 30)[:, None]
    data = kp.Snapshots(values, mass=np.linspace(1, 50, 400) if own_norm else None)
    np.testing.assert_allclose(
        kp.evaluate(trained, data).novelty, trained.baseline.novelty(values), rtol=1e-6
    )


def test_a_set_beyond_the_range_gets_the_errors_of_the_part_within_it(trained, wave):
    familiar = kp.evaluate(trained, wave[90:])
    assert (familiar.novel_snapshots, familiar.within_range, familiar.range_note) == (0, None, "")
    mixed = kp.evaluate(trained, np.vstack([3 * wave.values[:10], wave.values[90:]]))
    assert mixed.novel_snapshots == 10
    for name in ("n_snapshots", "reconstruction_error", "pod_error", "pooled_error"):
        assert mixed.within_range[name] == pytest.approx(getattr(familiar, name), rel=1e-4)
    assert "On the 30 within the range" in str(mixed) and "--split blocks" in str(mixed)
    assert "--split blocks" not in with_range_note(mixed, in_blocks=True).range_note


def test_with_too_few_within_the_range_the_training_error_is_named_as_such(trained, wave):
    train = kp.evaluate(trained, wave[:90])
    test = kp.evaluate(trained, np.vstack([3 * wave.values[:10], wave.values[90:92]]))
    assert test.within_range is None and "Too few" in test.range_note
    expected = f"The training error, which is optimistic, is {train.rows()['reconstruction error']}"
    assert expected in with_range_note(test, train).range_note


def test_a_dask_array_gives_the_same_figures(trained, wave):
    values = 1.3 * wave.values
    chunked = pytest.importorskip("dask.array").from_array(values, chunks=(50, 400))
    found, expected = kp.evaluate(trained, chunked), kp.evaluate(trained, values)
    assert found.pooled_error == pytest.approx(expected.pooled_error, rel=1e-5)
    np.testing.assert_allclose(found.novelty, expected.novelty)


def test_with_a_target_errors_are_relative_to_the_distance_from_it():
    x, t = np.linspace(0, 1, 40), np.linspace(0, 1, 30)[:, None]
    target = 1 + x / 3
    deviations = np.exp(-9 * t) * np.tanh(3 * np.sin(6 * x - 20 * t))
    values = target + deviations
    model = kp.PolytopicAutoencoder.from_snapshots(kp.Snapshots(values), 2, 2, "modal", target=target)
    result = kp.evaluate(model, np.vstack([values, target.astype(np.float32)]))
    assert (result.has_target, result.zero_snapshots) == (True, 1)

    errors, distances = (
        np.linalg.norm(rows, axis=1) for rows in (model(values).numpy() - values, deviations)
    )
    assert result.reconstruction_error == pytest.approx(np.mean(errors / distances), rel=1e-3)
    assert result.pooled_error == pytest.approx(np.linalg.norm(errors) / np.linalg.norm(distances), rel=1e-3)
    pod = kp.POD.from_snapshots(kp.Snapshots(deviations), 2)
    assert result.pod_error == pytest.approx(kp.evaluate(pod, deviations).reconstruction_error)
    with pytest.raises(kp.InputError, match="every snapshot is at the target"):
        kp.evaluate(model, target[None])


@pytest.mark.parametrize("bare", [False, True])
def test_each_component_has_its_rms_and_largest_error_in_the_users_units(trained, wave, bare):
    train, test = wave.split(90)
    pod = kp.POD.from_snapshots(train, 3)
    for model, given in ((trained, test.values if bare else test), (pod, test)):
        result = kp.evaluate(model, given)
        errors = np.split(model.decode(model.encode(test)) - test.values, 2, axis=1)
        assert result.to_dict()["component_errors"] == {
            name: pytest.approx({"rms": np.sqrt(np.mean(part**2)), "largest": np.abs(part).max()}, rel=1e-4)
            for name, part in zip(("state_x", "state_y"), errors, strict=True)
        }
        assert result.rows()["largest error of state_y"] == f"{np.abs(errors[1]).max():.3g}"


def test_what_is_no_model_is_refused(wave):
    with pytest.raises(kp.InputError, match="an autoencoder, a POD or an estimator, not a str"):
        kp.evaluate("run", wave)
