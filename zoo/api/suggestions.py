"""Which models suit a data set and a question, and the call that fits each."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, ClassVar

import pandas as pd

from zoo.checks.evidence import Finding, findings
from zoo.checks.weighing import Standing, purpose_of, questions, standing
from zoo.errors import DataError, listed
from zoo.modelling.builder import Builder
from zoo.modelling.entry import Entry
from zoo.modelling.registry import entries
from zoo.report.guidance import Guidance, python_call
from zoo.schemas.histories import Histories
from zoo.schemas.schema import Schema

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Suggestions(pd.DataFrame):
    """What ``zoo.suggest`` returns: a DataFrame that prints in full. What is taken from it is a plain DataFrame."""

    _metadata: ClassVar[list[str]] = ["_guidance"]
    _guidance: Guidance

    @property
    def findings(self) -> list[str]:
        """What the data show, a sentence each."""
        return list(self._guidance.findings)

    def plot(self) -> "Figure":
        """A chart of the whole catalogue, from the kind of data to the model, with the first choices marked."""
        from zoo.report import choices

        return choices.chart(self._guidance)

    def __repr__(self) -> str:
        return self._guidance.as_text(python_call)

    def _repr_html_(self) -> str:
        from zoo.report import pages

        return pages.notebook("suggestions", guidance=self._guidance)


def suggest(data: Schema, *, wanted: str | Sequence[str] | None = None) -> Suggestions:
    """The catalogue's models, the best for these data first, each with its ``evidence`` and the ``call`` that fits it.

    Those whose ``suits`` is False come last, with the ``reason``. No model is fitted.

    wanted: what is to be estimated, such as "abundance" or ["survival", "movement"]. The column ``answers`` of
        ``zoo.catalogue()`` has the words.
    """
    guidance = guidance_for(data, wanted)
    rows = {each.entry.name: _row(each, data, guidance.findings) for each in guidance.standings}
    table = Suggestions(pd.DataFrame.from_dict(rows, orient="index").rename_axis("model"))
    table._guidance = guidance  # noqa: SLF001
    return table


def guidance_for(data: Schema, wanted: str | Sequence[str] | None, try_calls: bool = True) -> Guidance:
    """Many models take histories, each with limits of its own. So for those, a call is tried before it is advised."""
    if not isinstance(data, Schema):
        raise DataError(f"suggest needs data from zoo.read, not a {type(data).__name__}.")
    asked = questions(wanted, entries().values())
    found = findings(data) if isinstance(data, Histories) else []
    standings = [
        _standing(entry, data, found, asked, try_calls and isinstance(data, Histories)) for entry in entries().values()
    ]
    standings.sort(key=Standing.rank)
    return Guidance(type(data), data.simulated, asked, [each.text for each in found], standings)


def _standing(entry: Entry, data: Schema, found: Sequence[Finding], wanted: Sequence[str], try_call: bool) -> Standing:
    if not isinstance(data, entry.schema) and type(data) not in entry.converts:
        return Standing(entry, f"Needs {entry.schema.__name__}.", takes_data=False)
    try:
        own = entry.accept(data)
        if isinstance(own, Histories) and not isinstance(data, Histories):
            found = findings(own)
        judged = partial(standing, entry, own, found, wanted, reduced=type(own) is not type(data))
        if not try_call or purpose_of(entry).asks:
            return judged()
        with suppress(DataError):
            return _built(judged(), own)
        return _built(judged(with_remedies=False), own)
    except DataError as error:
        return Standing(entry, str(error))


def _built(each: Standing, data: Schema) -> Standing:
    if each.unsuited is None:
        Builder(each.entry, data, each.arguments)
    return each


def _row(each: Standing, data: Schema, found: Sequence[str]) -> dict[str, object]:
    said = " ".join(each.remarks)
    evidence = [*each.remarks, *(["The data also show:"] if said and any(text not in said for text in found) else [])]
    evidence += [text for text in found if text not in said]
    after = f", after reducing the data to {each.entry.schema.__name__}" if each.reduced else ""
    return {
        "suits": each.unsuited is None,
        "reason": each.unsuited or f"{each.entry.title}{after}.",
        "answers": listed(purpose_of(each.entry).answers),
        "evidence": each.unsuited or " ".join(evidence) or f"It is made for {type(data).__name__}, as these data are.",
        "call": "" if each.unsuited else python_call(each),
    }
