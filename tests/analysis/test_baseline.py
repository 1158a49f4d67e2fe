from dataclasses import replace

import numpy as np
import pytest

import keras_pae as kp
from keras_pae.analysis.baseline import Baseline
from keras_pae.analysis.span import span_of

X = np.linspace(0, 1, 120)
T = np.linspace(0, 1, 200)[:, None]


def cycle(phase):
    return np.exp(np.sin(2 * np.pi * X - phase))


def chaos():
    """Sixty coupled logistic maps."""
    states = [np.random.default_rng(0).random(60)]
    for _ in range(300):
        mapped = 3.9 * states[-1] * (1 - states[-1])
        states.append(0.9 * mapped + 0.05 * (np.roll(mapped, 1) + np.roll(mapped, -1)))
    return np.array(states[101:])


REPEATING = {
    "cycle": cycle(40 * T),
    "noisy cycle": cycle(40 * T) + 0.1 * np.random.default_rng(0).normal(size=(200, 120)),
    "noise": np.random.default_rng(0).normal(size=(60, 120)),
    "chaos": chaos(),
}
UNFINISHED = {
    "pulse": np.exp(-(((X - 0.1 - 0.8 * T) / 0.05) ** 2)),
    "heat": sum(np.exp(-k * k * T) * np.sin(k * np.pi * X) / k for k in range(1, 9)),
    "pressure": 101325 + 0.01 * np.tanh((X - T) * 8),
}


def load(path, mass):
    with np.load(path) as arrays:
        return Baseline.from_arrays(arrays, mass)


def baseline_of(data, target=None):
    return Baseline.of(span_of(data), 3, target)


@pytest.mark.parametrize("name", REPEATING | UNFINISHED)
def test_training_snapshots_and_blocks_between_them_are_familiar(name):
    train, test = kp.Snapshots((REPEATING | UNFINISHED)[name]).hold_out(0.2, by="blocks")
    baseline = baseline_of(train)
    assert baseline.novelty(train.values).max() < 1
    assert np.mean(baseline.novelty(test.values) > 1) <= 0.05


@pytest.mark.parametrize("name", REPEATING)
def test_more_of_the_same_process_is_familiar_until_it_is_scaled_up(name):
    train, test = kp.Snapshots(REPEATING[name]).hold_out(0.2)
    baseline = baseline_of(train)
    assert np.mean(baseline.novelty(test.values) > 1) <= 0.05
    assert baseline.novelty(2 * test.values).min() > 1


@pytest.mark.parametrize("name", UNFINISHED)
def test_the_rest_of_a_transient_is_novel(name):
    train, test = kp.Snapshots(UNFINISHED[name]).hold_out(0.2)
    novelty = baseline_of(train).novelty(test.values)
    assert np.mean(novelty > 1) > 0.75 and novelty[-1] > 2


def test_a_state_inside_a_cycle_is_novel_although_each_value_is_familiar():
    values = REPEATING["cycle"]
    assert baseline_of(kp.Snapshots(values)).novelty(values.mean(axis=0)[None]) > 1


def test_two_snapshots_have_a_range():
    values = cycle(np.array([[0.0], [1.0]]))
    baseline = baseline_of(kp.Snapshots(values))
    assert baseline.novelty(values).max() < 1 < baseline.novelty(cycle(np.array([[3.0]])))
    assert baseline.novelty(values[:0]).shape == (0,)


def test_with_a_target_the_pod_is_of_the_deviations_and_survives_saving(tmp_path):
    target = 5 + X
    data = kp.Snapshots(target + np.exp(-3 * T) * np.sin(6 * X - 20 * T))
    baseline = Baseline.of(span_of(data), 2, target)
    baseline.save(tmp_path / "baseline.npz")
    loaded = load(tmp_path / "baseline.npz", data.mass)
    np.testing.assert_array_equal(loaded.pod.mean, target)
    np.testing.assert_allclose(loaded.pod.predict(data), data.values, atol=1e-6)
    np.testing.assert_array_equal(loaded.novelty(1.1 * data.values), baseline.novelty(1.1 * data.values))


def test_a_baseline_without_a_range_judges_by_the_distance_from_the_mean(tmp_path):
    data = kp.Snapshots(REPEATING["cycle"])
    replace(baseline_of(data), training_range=None).save(tmp_path / "baseline.npz")
    assert sorted(np.load(tmp_path / "baseline.npz")) == ["centered_modes", "mean", "modes", "radius"]
    old = load(tmp_path / "baseline.npz", data.mass)
    assert old.novelty(data.values).max() < 1 < old.novelty(2 * data.values).min()


@pytest.mark.parametrize("labels", ["runs", "times", "parameters"])
def test_the_order_of_the_rows_does_not_change_the_range(labels):
    sizes, times = np.repeat(np.linspace(0.6, 1.4, 5), 40), np.tile(0.2 * np.arange(40), 5)
    given = {
        "runs": {"runs": sizes, "times": times},
        "times": {"times": np.arange(200)},
        "parameters": {"parameters": sizes, "times": times},
    }[labels]
    data = kp.Snapshots(sizes[:, None] * cycle((sizes * times)[:, None]), **given)
    states = np.linspace(0.1, 2, 200)[:, None] * REPEATING["cycle"]
    shuffled = baseline_of(data[np.random.default_rng(0).permutation(200)])
    np.testing.assert_allclose(shuffled.novelty(states), baseline_of(data).novelty(states), rtol=1e-3)


@pytest.mark.parametrize("name", REPEATING | UNFINISHED)
def test_a_baseline_knows_its_training_snapshots(name):
    train, test = kp.Snapshots((REPEATING | UNFINISHED)[name]).hold_out(0.2, by="blocks")
    baseline = baseline_of(train)
    assert baseline.n_snapshots == len(train)
    assert baseline.has_seen(train.values).all()
    if name != "pressure":  # whose variation float32 cannot hold
        assert baseline.has_seen(train.values.astype(np.float32)).all()
        assert not baseline.has_seen(test.values).any()


@pytest.mark.parametrize("same_data", [True, False])
def test_what_a_modal_encoder_holds_is_not_stored_again(tmp_path, same_data):
    data = kp.Snapshots(REPEATING["noisy cycle"], mass=1 + X)
    baseline = baseline_of(data)
    rows = kp.PolytopicAutoencoder.from_snapshots(data if same_data else data[:150]).sampler.rows
    baseline.save(tmp_path / "baseline.npz", rows)
    with np.load(tmp_path / "baseline.npz") as arrays:
        assert "centered_modes" not in arrays and ("range_probes" in arrays) != same_data
        loaded = Baseline.from_arrays(arrays, data.mass, rows)
    np.testing.assert_allclose(loaded.centered_pod.modes, baseline.centered_pod.modes, atol=1e-7)
    np.testing.assert_allclose(loaded.novelty(2 * data.values), baseline.novelty(2 * data.values), rtol=1e-5)
    assert loaded.has_seen(data.values).all()
