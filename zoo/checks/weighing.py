"""An entry's standing for a data set and a question, by the entry's own ``Purpose``."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from zoo.checks.evidence import Finding
from zoo.errors import DataError, listed, unknown
from zoo.modelling.entry import Entry
from zoo.modelling.purpose import Arguments, Purpose
from zoo.schemas.schema import Schema

SYNONYMS = {
    "abundance": ("n", "size", "population size", "population", "numbers", "density"),
    "survival": ("phi", "s", "mortality", "apparent survival"),
    "movement": ("psi", "dispersal", "migration", "transitions"),
    "population growth": ("lambda", "trend", "growth rate", "rate of change"),
    "recruitment": ("births", "entry"),
    "tag loss": ("retention", "tag retention"),
}
_MEANT = {word: answer for answer, words in SYNONYMS.items() for word in words}
CONVERTED = -1  # the points of an entry that has no Purpose, for data that must first be reduced


@dataclass(frozen=True)
class Standing:
    entry: Entry
    unsuited: str | None = None  # why, if so
    takes_data: bool = True  # they are of a kind that it can be given
    answered: Sequence[str] = ()  # of what is wanted
    points: float = 0
    remarks: Sequence[str] = ()  # the evidence for and against
    arguments: Arguments = field(default_factory=dict)
    reduced: bool = False  # the data must first be turned into its schema

    def rank(self) -> tuple[object, ...]:
        return self.unsuited is not None, not self.takes_data, -len(self.answered), -self.points, self.entry.name


def purpose_of(entry: Entry) -> Purpose:
    """One that declares none answers for its quantities."""
    if entry.purpose:
        return entry.purpose
    names = [*(parameter.name for parameter in entry.parameters), *entry.derived]
    return Purpose("", list(dict.fromkeys(_MEANT.get(name.lower(), name) for name in names)) or [entry.name])


def questions(wanted: str | Sequence[str] | None, entries: Iterable[Entry]) -> list[str]:
    """What is wanted, in the catalogue's words."""
    given = [] if wanted is None else wanted.split(",") if isinstance(wanted, str) else wanted
    if not isinstance(given, Sequence) or not all(isinstance(word, str) for word in given):
        raise DataError(f"Can't use wanted={wanted!r}. Write wanted='abundance', or wanted=['survival', 'movement'].")
    known = sorted({answer for entry in entries for answer in purpose_of(entry).answers})
    words = [_MEANT.get(word, word) for word in map(_plain, given) if word]
    for word in words:
        if not _matching(word, known):
            raise unknown("quantity", word, known, "in `wanted`")
    return list(dict.fromkeys(words))


def standing(
    entry: Entry,
    data: Schema,
    found: Sequence[Finding],
    wanted: Sequence[str],
    reduced: bool,
    with_remedies: bool = True,
) -> Standing:
    """``data`` are in the entry's schema; ``reduced`` says that they came in another."""
    purpose = purpose_of(entry)
    shown = {each.sign: each.text for each in found if each.sign} | dict(purpose.finds(data) if purpose.finds else {})
    if reason := entry.unsuited(data):
        return Standing(entry, reason)
    if against := [shown[sign] for sign in purpose.ruled_out_by if sign in shown]:
        return Standing(entry, " ".join([*against, f"It is for when {purpose.when}."]))

    lacking = {answer: sign for answer, sign in purpose.needs.items() if sign not in shown}
    answers = [answer for answer in purpose.answers if answer not in lacking]
    answered = [word for word in wanted if _matching(word, answers)]
    remarks = [f"It doesn't estimate {word}{_without(word, lacking)}." for word in wanted if word not in answered]
    weights = {sign: points for sign, points in purpose.weighs.items() if sign in shown}
    remedies = {sign: remedy for sign, remedy in purpose.remedies.items() if sign in shown and with_remedies}
    unmended = [sign for sign in purpose.remedies if sign in shown and sign not in remedies]
    for heading, signs in (
        ("For", [sign for sign, points in weights.items() if points > 0]),
        ("Against", [sign for sign, points in weights.items() if points < 0] + unmended),
        ("The call allows for this", list(remedies)),
    ):
        remarks += [f"{heading}: {' '.join(shown[sign] for sign in signs)}"] if signs else []
    remarks += [f"First set `{name}` to {meaning}." for name, meaning in purpose.asks.items()]

    asked = [answer for word in wanted for answer in _matching(word, answers)]
    arguments = _merged([purpose.arguments(data, asked) if purpose.arguments else {}, *remedies.values()])
    points = purpose.points + sum(weights.values()) + CONVERTED * (reduced and not entry.purpose)
    return Standing(entry, None, True, answered, points, remarks, arguments, reduced)


def _plain(word: str) -> str:
    return " ".join(word.lower().replace("_", " ").replace("-", " ").split())


def _matching(word: str, answers: Collection[str]) -> list[str]:
    """So that `growth` finds `population growth` too."""
    return [answer for answer in answers if f" {_plain(answer)}".endswith(f" {word}")]


def _without(word: str, lacking: Mapping[str, str]) -> str:
    signs = [lacking[answer] for answer in _matching(word, lacking)]
    return f" from data without {listed(signs)}" if signs else ""


def _merged(changes: Iterable[Arguments]) -> Arguments:
    """Two formulas for one parameter are added together."""
    merged: dict[str, object] = {}
    for name, value in (pair for change in changes for pair in change.items()):
        before = merged.get(name)
        if isinstance(before, str) and isinstance(value, str) and before.startswith("~") and value.startswith("~"):
            value = f"{before} + {value.removeprefix('~').strip()}"
        merged[name] = value
    return merged
