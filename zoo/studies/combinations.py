"""The models of a set: every combination of the formulas and options given, each with a name."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from hashlib import sha256
from itertools import product
from math import prod

import numpy as np
import pandas as pd

from zoo.errors import DataError
from zoo.inference.naming import formulas_of, model_name, numbered
from zoo.inference.results import Results
from zoo.modelling.entry import Entry
from zoo.schemas.schema import Schema

MOST_MODELS = 10_000
MOST_NAMED = 4  # parameters in a name, if some of them were left to their defaults
PROVENANCE = ("source", "lines", "notes", "call", "truth")  # the fields of data that no fit depends on


@dataclass(frozen=True)
class Combination:
    settings: Mapping[str, object]

    @property
    def key(self) -> str:
        """A file's name, which a person can read. It is the same in any set that has this model."""
        settings = sorted(self.settings.items())
        texts = {name: "".join(value.split()) if isinstance(value, str) else value for name, value in settings}
        words = " ".join(f"{name} {value}" for name, value in settings if isinstance(value, str | int | float))
        slug = "-".join(re.findall(r"[A-Za-z0-9]+", words))[:80]
        return f"{slug or 'default'}.{fingerprint(texts)[:10]}"


def combinations(entry: Entry, given: Mapping[str, object]) -> list[Combination]:
    """A mistake in a name or an option is an error here. One that takes the data to find is that model's failure."""
    choices = {name: _alternatives(entry, name, value) for name, value in given.items()}
    if (total := prod(map(len, choices.values()))) > MOST_MODELS:
        raise DataError(f"These lists make {total:,} models, and the most is {MOST_MODELS:,}. Shorten them.")
    found: dict[str, Combination] = {}
    for values in product(*choices.values()):
        combination = Combination(entry.check_settings(dict(zip(choices, values, strict=True))))
        if found.setdefault(combination.key.rpartition(".")[2], combination) is not combination:
            raise DataError(
                f"The lists give the model {model_name(combination.settings) or entry.name} twice, which would "
                "double its weight. Keep each formula or value once."
            )
    return list(found.values())


def _alternatives(entry: Entry, name: str, value: object) -> list[object]:
    """A list holds alternatives, unless it is the plain list that an option takes as one value."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not isinstance(value, list | tuple | range):
        return [value]
    kind = next((option.kind for option in entry.options if option.name == name), object)
    takes_list = list in (kind if isinstance(kind, tuple) else (kind,))
    if takes_list and not any(item is None or isinstance(item, list | tuple) for item in value):
        return [list(value)]
    if not value:
        raise DataError(f"The list for {name} is empty. Give at least one formula or value, or leave {name} out.")
    return list(value)


def names(entry: Entry, models: Sequence[Combination], fits: Sequence[Results | None]) -> list[str]:
    """As in MARK. An option is named if it varies, and a default formula if the name stays short."""
    given = {name for model in models for name in model.settings}
    formulas = [formulas_of(fit) for fit in fits if fit is not None]
    counts = Counter((name, str(formula)) for each in formulas for name, formula in each.items() if name not in given)
    shared = {name: formula for (name, formula), count in counts.items() if count == len(formulas)}
    parameters = [parameter.name for parameter in entry.parameters]
    if len(given.intersection(parameters)) + len(shared) > MOST_NAMED:
        shared = {}
    varied = [
        name
        for name in entry.accepted
        if name not in parameters and len({fingerprint(model.settings.get(name)) for model in models}) > 1
    ]

    def name_of(model: Combination, fit: Results | None) -> str:
        defaults = {name: formula for name, formula in (formulas_of(fit) if fit else {}).items() if name in given}
        settings = {**shared, **defaults, **model.settings}
        own = {name: settings[name] for name in parameters if name in settings}
        return model_name(own, {name: settings[name] for name in varied if name in settings}) or entry.name

    return numbered([name_of(model, fit) for model, fit in zip(models, fits, strict=True)])


def fingerprint(value: object) -> str:
    """Of settings or data, by what they hold and not by where they came from."""
    match value:
        case Schema():
            parts: object = {f.name: getattr(value, f.name) for f in fields(value) if f.name not in PROVENANCE}
            text = f"{type(value).__name__} {fingerprint(parts)}"
        case pd.DataFrame():
            levels = [column.cat.categories.tolist() for _, column in value.items() if column.dtype == "category"]
            text = f"{value.to_csv()} {levels}"
        case np.ndarray() if value.dtype.kind in "biuf":
            text = f"{value.shape} {value.dtype.name} {sha256(np.ascontiguousarray(value).tobytes()).hexdigest()}"
        case Mapping():
            text = str(sorted((str(name), fingerprint(item)) for name, item in value.items()))
        case list() | tuple() | np.ndarray():
            text = str([fingerprint(item) for item in value])
        case float() if value.is_integer():
            text = str(int(value))
        case _:
            text = str(value)
    return sha256(text.encode(errors="backslashreplace")).hexdigest()
