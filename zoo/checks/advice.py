"""What to try when a check finds a fault: the arguments that address it, among those that this model accepts.

Whether it does is found by building the model with them, so advice is never given that ends in an error.
"""

from collections.abc import Callable, Iterator, Mapping

from zoo.errors import DataError
from zoo.modelling.builder import Builder
from zoo.modelling.entry import Entry
from zoo.modelling.registry import lookup
from zoo.schemas.histories import Histories

type Change = Mapping[str, str | int]  # a parameter's further term, or an option's value

TRANSIENTS: list[Change] = [{"phi": "I(Age > 0)"}]
TRAP_RESPONSE: list[Change] = [{"p": "trap"}, {"c": "1"}]
UNEQUAL_CAPTURE: list[Change] = [{"mixture": 2, "p": "mixture"}, {"mixture": 2}]
CAPTURE_BY_TIME: list[Change] = [{"p": "time"}]
SURVIVAL_BY_TIME: list[Change] = [{"phi": "time"}]
ENTRY_BY_TIME: list[Change] = [{name: "time"} for name in ("entry", "f", "growth", "seniority")]
REPORTING_BY_TIME: list[Change] = [{"r": "time"}, {"f": "time"}]
HOMES: list[Change] = [{"mixture": 2, "psi": "state:to:mixture"}]

FALLBACK = "cjs"  # it asks nothing of the animals never caught, and so takes the most


def remedy(b: Builder, changes: list[Change], or_else: bool = True) -> str:
    """Such as ``p='~ time + trap'``. Failing that, with ``or_else``, the call of the model that takes it; or ""."""
    settings = {name: value for name, value in b.settings.items() if not hasattr(value, "owner")}  # no tensors
    for arguments in _as_arguments(b.setting, b.entry.settings, changes):
        is_new = any(settings.get(name) != value for name, value in arguments.items())
        if is_new and _accepts(b.entry, b, settings | arguments):
            return _spelled(arguments)
    is_open = isinstance(b.data, Histories) and b.data.intervals.all() and "phi" in b.variables
    if not or_else or not is_open or b.entry.name == FALLBACK:
        return ""
    other = lookup(FALLBACK)
    for arguments in _as_arguments(lambda name: "~ 1", other.settings, changes):
        if _accepts(other, b, arguments):
            return f"zoo.fit({FALLBACK!r}, data, {_spelled(arguments)}), since {b.entry.name} can't allow for it"
    return ""


def suggestion(b: Builder, changes: list[Change], lead: str = "Try", or_else: bool = True) -> str:
    """A sentence that begins with a space, or nothing."""
    found = remedy(b, changes, or_else)
    return f" {lead} {found}." if found else ""


def by_time(b: Builder) -> str:
    found = [remedy(b, changes, False) for changes in (CAPTURE_BY_TIME, SURVIVAL_BY_TIME, REPORTING_BY_TIME)]
    calls = f": try {' or '.join(filter(None, found))}" if any(found) else ""
    return f"Let the rates vary with time or a covariate{calls}. If no formula helps, rank models with c_hat."


def by_first_captures(b: Builder) -> str:
    found = [remedy(b, changes, False) for changes in (ENTRY_BY_TIME, CAPTURE_BY_TIME)]
    calls = f": try {' or '.join(filter(None, found))}" if any(found) else ""
    return f"Arrivals or capture vary with time more than the model lets them{calls}."


def by_the_past(b: Builder) -> str:
    causes = (
        ("Too few among those seen once points to transients", TRANSIENTS),
        ("Too many among those seen often, to unequal catchability", UNEQUAL_CAPTURE),
        ("A misfit just after a capture, to a trap response", TRAP_RESPONSE),
    )
    sentences = [f"{cause}: try {call}." if (call := remedy(b, changes)) else f"{cause}." for cause, changes in causes]
    return " ".join(["An animal's past bears on its recapture.", *sentences])


def after_marking(b: Builder) -> str:
    """For data with dead recoveries."""
    changes: list[Change] = [{name: "I(Age > 0)"} for name in ("phi", "fidelity", "r", "f")]
    found = [call for change in [*changes, {"p": "trap"}] if (call := remedy(b, [change], False))]
    calls = f": try {' or '.join(found)}" if found else ""
    return f"The time since marking or capture matters, as when the young die more or are reported more{calls}."


def by_memory(b: Builder) -> str:
    cause = "Where an animal is next seen depends on more than where it was last: it has a memory, or a home."
    return cause + suggestion(b, HOMES, "For homes, try", False)


def _as_arguments(
    current: Callable[[str], object], known: list[str], changes: list[Change]
) -> Iterator[dict[str, str | int]]:
    """Each change as arguments of ``zoo.fit``, if the model has those settings and the term is not there already."""
    for change in changes:
        if not set(change) <= set(known):
            continue
        arguments = {name: _with_term(current(name), v) if isinstance(v, str) else v for name, v in change.items()}
        if all(arguments.values()):
            yield arguments


def _with_term(formula: object, term: str) -> str:
    """Empty if the parameter is fixed, or has the term."""
    if not isinstance(formula, str):
        return ""
    terms = [part.strip() for part in formula.partition("~")[2].replace("*", "+").split("+")]
    if terms in (["1"], [term.rpartition(":")[0]]):  # the term takes the place of these
        return f"~ {term}"
    return "" if term in [*terms, "1"] else f"{formula} + {term}"


def _accepts(entry: Entry, b: Builder, settings: Mapping[str, object]) -> bool:
    try:
        Builder(entry, b.data, settings, ml=b.ml)
    except DataError:
        return False
    return True


def _spelled(arguments: Mapping[str, str | int]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())
