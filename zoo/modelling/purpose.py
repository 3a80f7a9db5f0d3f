"""What an entry is for, and how it weighs what the data show. ``zoo.suggest`` ranks the catalogue by this."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from zoo.errors import DataError, listed

# What zoo.checks.evidence looks for in capture histories.
SIGNS = {
    "years": "the occasions span more than a year",
    "days": "the occasions span a month at most",
    "sessions": "sessions of several passes",
    "states": "each capture has a state, such as a site or a size",
    "two tags": "animals carry two tags",
    "lost tags": "animals come back with a tag missing",
    "antennas": "antennas hear the tagged animals",
    "set releases": "marking stops before the recaptures do",
    "losses": "marked animals die or leave",
    "arrivals": "new animals arrive",
    "closure": "no sign that marked animals die or leave",
    "transients": "the newly marked are seen again less often than the others",
    "trap dependence": "in an open population, a capture changes the chance of the next",
    "trap response": "in a closed population, the first capture changes the chance of later ones",
    "unequal capture": "some animals are easier to catch than others",
    "sparse": "few recaptures",
    "no recaptures": "no animal is seen again",
}

type Arguments = Mapping[str, object]  # of zoo.fit: formulas and options


@dataclass(frozen=True)
class Purpose:
    """Signs are named as in ``SIGNS``, or by the entry's own ``finds``.

    when: the study that it is for, in a biologist's words. It completes "Use it when ...".
    answers: what it estimates, the main thing first, in the words that ``wanted=`` takes. Use those of other entries
        where they fit: survival, abundance, recruitment, population growth, movement, tag loss.
    points: its standing before any sign. A general model that assumes little has 1, and a special one less than 0.
    weighs: the points that each sign adds, if the data show it: 3 for what the model was made for, 1 for what it
        makes use of, -1 or -2 for what breaks an assumption.
    ruled_out_by: the signs with which it doesn't suit the data at all.
    needs: for an answer that it can't always give, the sign that it needs, as in {"movement": "states"}.
    remedies: by sign, the arguments that allow for it. They go into the suggested call.
    arguments: ``(data, wanted)`` gives the other arguments that the call needs.
    asks: the arguments that only the user knows, each with its meaning.
    finds: ``(data)`` gives further signs that these data show, each with a sentence of evidence.
    """

    when: str
    answers: Sequence[str]
    points: float = 0
    weighs: Mapping[str, float] = field(default_factory=dict)
    ruled_out_by: Sequence[str] = ()
    needs: Mapping[str, str] = field(default_factory=dict)
    remedies: Mapping[str, Arguments] = field(default_factory=dict)
    arguments: Callable[..., Arguments] | None = None
    asks: Mapping[str, str] = field(default_factory=dict)
    finds: Callable[..., Mapping[str, str]] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.answers, str) or not self.answers:
            raise DataError(f"A Purpose's answers are a list such as ['survival'], not {self.answers!r}.")
        strange = {*self.weighs, *self.ruled_out_by, *self.needs.values(), *self.remedies} - set(SIGNS)
        if strange and self.finds is None:
            raise DataError(f"Nothing looks for the sign {listed(sorted(strange))}. The signs are: {listed(SIGNS)}.")
