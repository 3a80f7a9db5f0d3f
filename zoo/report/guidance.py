"""The advice of ``zoo.suggest`` as a plain record, and as text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from zoo.checks.weighing import Standing, purpose_of
from zoo.errors import listed
from zoo.printing import spell, wrapped
from zoo.schemas.schema import Schema


@dataclass(frozen=True)
class Choice:
    name: str
    title: str
    sentences: Sequence[str]
    call: str


def python_call(standing: Standing) -> str:
    """What only the user knows is a variable of the argument's name."""
    given = [f"{name}={value!r}" for name, value in standing.arguments.items()]
    asked = [f"{name}={name}" for name in purpose_of(standing.entry).asks]
    return f"zoo.fit({', '.join([repr(standing.entry.name), 'data', *given, *asked])})"


@dataclass(frozen=True)
class Guidance:
    schema: type[Schema]
    simulated: bool
    wanted: Sequence[str]
    findings: Sequence[str]
    standings: Sequence[Standing]  # the best first

    @property
    def suited(self) -> list[Standing]:
        return [each for each in self.standings if each.unsuited is None]

    @property
    def heading(self) -> str:
        data = f"these {'simulated ' if self.simulated else ''}{self.schema.__name__}"
        if not self.suited:
            return f"No model suits {data}."
        answered = {word for each in self.suited for word in each.answered}
        if missing := [word for word in self.wanted if word not in answered]:
            return f"No model estimates {listed(missing)} from {data}. These are the models that suit them:"
        question = f"{listed(self.wanted)} from " if self.wanted else ""
        if self.suited[0].points < 0 and self.findings:
            return f"No model for {question}{data} suits them well. Read what is against each:"
        return f"Models for {question}{data}, the best first:"

    def choices(self, call: Callable[[Standing], str] = python_call) -> list[Choice]:
        return [Choice(each.entry.name, each.entry.title, _sentences(each), call(each)) for each in self.suited]

    def refusals(self) -> list[tuple[str, str]]:
        """Names and the reason. The models for other kinds of data share a line."""
        own = [(each.entry.name, each.unsuited) for each in self.standings if each.unsuited and each.takes_data]
        others = [each.entry.name for each in self.standings if not each.takes_data]
        return own + ([("For other kinds of data", f"{listed(others, len(others))}.")] if others else [])

    def as_text(self, call: Callable[[Standing], str]) -> str:
        parts = ["\n".join(["What the data show:", *map(_item, self.findings)])] if self.findings else []
        parts.append(self.heading)
        for place, choice in enumerate(self.choices(call), 1):
            lines = [wrapped(spell(sentence), "   ") for sentence in choice.sentences]
            parts.append("\n".join([f"{place}. {choice.name}: {choice.title}", *lines, f"   {choice.call}"]))
        parts.append("\n".join(["Not suited:", *(_item(f"{name}: {why}") for name, why in self.refusals())]))
        return "\n\n".join(parts)


def _item(text: str) -> str:
    return wrapped(f"- {spell(text)}")


def _sentences(standing: Standing) -> list[str]:
    purpose = purpose_of(standing.entry)
    use = f"Use it when {purpose.when}. " if purpose.when else ""
    reduced = [f"The data are first reduced to {standing.entry.schema.__name__}."] if standing.reduced else []
    return [f"{use}It estimates {listed(purpose.answers)}.", *reduced, *standing.remarks]
