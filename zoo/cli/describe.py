"""An entry of the catalogue, and its example, as text."""

import textwrap
from inspect import getdoc, signature
from pathlib import Path
from tempfile import TemporaryDirectory

from zoo.modelling.entry import Entry, Option
from zoo.schemas.schema import Schema

NO_DEFAULT: tuple[object, ...] = (None, "", (), [], {})


def describe(entry: Entry) -> str:
    parameters = [
        f"{p.name}: {p.meaning}. Default {p.default}, {p.link} link, prior {p.prior_in_words}."
        for p in entry.parameters
    ]
    options = [_option(option) for option in entry.options]
    sections = {
        "Citation": [entry.citation],
        "Data": [" or ".join(schema.__name__ for schema in (entry.schema, *entry.converts))],
        "Assumptions": list(entry.assumptions),
        "Parameters": parameters,
        "Options": options,
        "Named priors": [f"{name}: {named_priors(entry, name)}." for name in entry.prior_sets],
        "Derived": [f"{name}: {meaning}." for name, meaning in entry.derived.items()],
        "A point, for WAIC and LOO": [f"{entry.point}."],
        "Simulation": [simulator_arguments(entry), (getdoc(entry.simulate) or "").replace("``", "")],
    }
    blocks = [
        "\n".join([title, *(textwrap.fill(line, 100, initial_indent="  ", subsequent_indent="    ") for line in lines)])
        for title, lines in sections.items()
        if lines
    ]
    return "\n\n".join([f"{entry.name}: {entry.title}", *blocks])


def _option(option: Option) -> str:
    default = "" if option.default in NO_DEFAULT else f" Default {option.default}."
    return f"{option.name}: {option.meaning}.{default}"


def named_priors(entry: Entry, name: str) -> str:
    keys: dict[str, list[str]] = {}
    for key, prior in entry.prior_sets[name].items():
        keys.setdefault(str(prior), []).append(key)
    return "; ".join(f"for {', '.join(alike)}, {prior}" for prior, alike in keys.items())


def simulator_arguments(entry: Entry) -> str:
    return ", ".join(
        name if about.default is about.empty else f"{name}={about.default!r}"
        for name, about in list(signature(entry.simulate).parameters.items())[1:]
    )


def as_csv(data: Schema) -> str:
    """Exactly what ``to_csv`` writes, with the comments that reading it back needs."""
    with TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "data.csv"))
        return Path(folder, "data.csv").read_text(encoding="utf-8")
