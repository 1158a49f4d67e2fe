import pytest

from keras_pae.evaluation.verdict import Scores, size_advice, verdict

MEANS = Scores(0.02, 0.05, 0.04)


def test_pooled_errors_that_tell_the_same_story_are_left_out():
    sentence = "The model beats POD at r = 3: 2.00 % against 5.00 % (centred POD: 4.00 %)."
    assert verdict(MEANS, Scores(0.1, 0.3, 0.2), 3, False) == verdict(MEANS, None, 3, False) == sentence


@pytest.mark.parametrize(
    ("pooled", "words"),
    [
        (Scores(0.03, 0.01, 0.01), "By the pooled error, it loses to POD: 3.00 % against 1.00 %"),
        (Scores(0.03, 0.05, 0.01), "it beats POD but loses to centred POD"),
        (Scores(0.64, 0.9, 0.8), "A large mean flatters these figures"),
        (Scores(0.002, 0.05, 0.04), "The smallest states dominate these figures"),
    ],
)
def test_pooled_errors_that_tell_another_are_added(pooled, words):
    assert words in verdict(MEANS, pooled, 3, False)


def test_with_a_target_the_rival_is_named():
    assert "beats POD of the deviations from the target" in verdict(MEANS, None, 3, True)


@pytest.mark.parametrize(
    ("pooled", "polytope_error", "n_parameters", "words"),
    [
        (Scores(0.28, 0.4, 0.3), 0.019, 4, "4 parameters need r > 4"),
        (Scores(0.1, 0.4, 0.3), 0.001, 0, "its vertices would allow 0.10 %"),
        (Scores(0.25, 0.9, 0.8), 0.019, 0, "misses 25.00 % of the variation"),
    ],
)
def test_data_that_needs_a_larger_model_is_named(pooled, polytope_error, n_parameters, words):
    advice = size_advice(MEANS, pooled, polytope_error, 3, n_parameters)
    assert words in advice and "--error" in advice


def test_neither_an_accurate_model_nor_noise_gets_advice():
    assert size_advice(MEANS, Scores(0.01, 0.4, 0.3), 0.0001, 3, 4) == ""
    assert size_advice(MEANS, Scores(0.3, 0.32, 0.3), 0.019, 3, 0) == ""
