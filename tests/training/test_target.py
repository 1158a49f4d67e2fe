"""A target state is exact, and errors shrink with the distance from it."""

import numpy as np
import pytest

import keras_pae as kp

X = np.linspace(0, np.pi, 64)
TARGET = 2 + np.cos(X)


def decays(seed, count):
    """Runs of a damped oscillation with faster modes on top, which fall through four orders of magnitude."""
    random, time = np.random.default_rng(seed), np.linspace(0, 9.5, 40)[:, None]
    runs = []
    for phase in random.uniform(0, 2 * np.pi, count):
        slow = np.cos(2 * time + phase) * np.sin(X) + np.sin(2 * time + phase) * np.sin(2 * X)
        runs.append(TARGET + np.exp(-time) * slow + 0.4 * np.exp(-2 * time) * slow**2)
    return kp.Snapshots(np.vstack(runs), nodes=X, runs=np.repeat(np.arange(count), len(time)))


def assert_exact(model):
    np.testing.assert_allclose(model.decode(model.encode(TARGET)), TARGET, atol=5e-6)


@pytest.fixture(scope="module", params=["conv", "modal"])
def model(request):
    train = decays(0, 6)
    model = kp.PolytopicAutoencoder.from_snapshots(train, 3, 5, request.param, depth=1, target=TARGET)
    kp.fit_stages(model, train, epochs=(1, 1, 10), verbose=False)
    return model


def test_the_target_is_exact_also_after_saving(model, tmp_path):
    assert_exact(model)
    model.save(tmp_path / "model.keras")
    loaded = kp.load_model(tmp_path / "model.keras")
    np.testing.assert_array_equal(loaded.target, TARGET)
    assert_exact(loaded)


def test_the_error_shrinks_with_the_distance_and_beats_pod_of_the_deviations(model):
    test = decays(1, 3)
    errors = np.linalg.norm(model.decode(model.encode(test)) - test.values, axis=1)
    relative = errors / np.linalg.norm(test.values - TARGET, axis=1)
    assert relative.reshape(3, -1)[:, -5:].max() < 0.05
    result = kp.evaluate(model, test)
    assert result.reconstruction_error == pytest.approx(relative.mean(), rel=0.05)
    assert result.reconstruction_error < result.pod_error


def test_every_way_of_training_keeps_it():
    train = decays(0, 1)
    model = kp.PolytopicAutoencoder.from_snapshots(train, 3, 2, "modal", target=TARGET)
    assert_exact(model)
    for stage in (kp.fit_cae, kp.fit_clusters):
        stage(model, train, epochs=1, verbose=False)
        assert_exact(model)
    kp.fine_tune(model, train, epochs=1, recipe=kp.Recipe.plain(), verbose=False)
    assert_exact(model)
    model.compile("adam", kp.losses.MNormLoss())
    model.fit(train.values, train.values, verbose=0)
    assert_exact(model)


@pytest.mark.parametrize(
    ("target", "message"),
    [(TARGET[1:], "64 values a row"), (TARGET * np.nan, "NaN"), (np.stack([TARGET] * 2), "one state")],
)
def test_bad_targets(target, message):
    with pytest.raises(kp.InputError, match=f"target .*{message}"):
        kp.PolytopicAutoencoder.from_snapshots(decays(0, 1), target=target)
