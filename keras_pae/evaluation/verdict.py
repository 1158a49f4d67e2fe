"""The comparison of a model with POD, in words."""

from typing import NamedTuple

FLATTERED_BY = 10  # a mean error this many times below the pooled one says more of the mean than of the model
RUINED_BY = 3  # one this many times above it comes from the smallest states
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
