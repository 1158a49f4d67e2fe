"""The comparison of a model with POD, in words."""

from typing import NamedTuple

FLATTERED_BY = 10  # a mean error this many times below the pooled one says more of the mean than of the model
RUINED_BY = 3  # one this many times above it comes from the smallest states
NOTABLE_ERROR, LARGE_ERROR = 0.05, 0.2  # pooled errors at which a larger model is worth a word, or is due
CLEAR_GAIN = 3  # the factor by which one error must be below another to point at the model's size
LOSES, BETWEEN, WINS = "loses to POD", "beats POD but loses to centred POD", "beats both PODs"


class Scores(NamedTuple):
    """The errors of the model and of both PODs, by one measure."""

    own: float
    plain: float
    centred: float

    @classmethod
    def of(cls, own: float | None, plain: float | None, centred: float | None) -> "Scores | None":
        return None if own is None or plain is None or centred is None else cls(own, plain, centred)

    @property
    def outcome(self) -> str:
        if self.own >= self.plain:
            return LOSES
        return BETWEEN if self.own >= self.centred else WINS


def percent(fraction: float) -> str:
    return f"{100 * fraction:.2f} %" if fraction >= 1e-3 else f"{100 * fraction:.2g} %"


def verdict(means: Scores, pooled: Scores | None, latent_dim: int, has_target: bool) -> str:
    """A sentence on the mean relative errors, and one on the pooled errors if they tell another story."""
    own, plain, centred = map(percent, means)
    pod = "POD of the deviations from the target" if has_target else "POD"
    figures = f"{pod} at r = {latent_dim}: {own} against {plain}"
    sentence = {
        LOSES: f"The model loses to {figures} (centred POD: {centred}).",
        BETWEEN: f"The model beats {figures}, but loses to centred POD ({centred}).",
        WINS: f"The model beats {figures} (centred POD: {centred}).",
    }[means.outcome]
    if pooled is None:
        return sentence

    if pooled.own > FLATTERED_BY * means.own and not has_target:
        opening = "A large mean flatters these figures. Pooled over the variation about it, the model"
    elif means.own > RUINED_BY * pooled.own:
        smallest = "States near the target" if has_target else "The smallest states"
        opening = f"{smallest} dominate these figures. By the pooled error, the model"
    elif pooled.outcome != means.outcome:
        opening = "By the pooled error, it"
    else:
        return sentence
    own, plain, centred = map(percent, pooled)
    return f"{sentence} {opening} {pooled.outcome}: {own} against {plain} (centred POD: {centred})."


def size_advice(
    means: Scores, pooled: Scores | None, polytope_error: float | None, latent_dim: int, n_parameters: int
) -> str:
    """A sentence if the data clearly needs a larger model, and else none.

    A large error alone is no proof, since noise gives one too. With noise, neither the best point of the
    polytope nor the model itself is much better than centred POD.
    """
    if pooled is None or pooled.own < NOTABLE_ERROR:
        return ""
    if n_parameters >= latent_dim:
        reason = (
            f"{n_parameters} parameters need r > {n_parameters}, since a state has r - 1 free coordinates"
        )
    elif polytope_error is not None and CLEAR_GAIN * polytope_error < means.own:
        reason = f"its vertices would allow {percent(polytope_error)}, which r = {latent_dim} does not reach"
    elif LARGE_ERROR < pooled.own < pooled.centred / 2:
        reason = f"it misses {percent(pooled.own)} of the variation"
    else:
        return ""
    return f"The data needs a larger model: {reason}. Let --error (kp.fit_to_error) choose the size."
