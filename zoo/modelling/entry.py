"""What an entry of the catalogue is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeGuard

import numpy as np

from zoo.errors import DataError, listed, unknown
from zoo.modelling.purpose import Purpose
from zoo.parameters.links import LINKS
from zoo.parameters.settings import normalised
from zoo.parameters.variables import Parameter
from zoo.schemas.schema import Schema

# The arguments of zoo.fit itself.
RESERVED = ("model", "data", "priors", "fixed", "method", "seed", "draws", "tune", "chains", "cores", "starts")


@dataclass(frozen=True)
class Option:
    name: str
    meaning: str
    default: object = None
    kind: type | tuple[type, ...] = object  # float takes any number
    choices: tuple[object, ...] = ()
    bounds: tuple[float, float] = (0, np.inf)

    def checked(self, value: object) -> object:
        value = value.item() if isinstance(value, np.generic) else value
        value = str(value) if self is DEFAULTS else value  # the command line makes a number of 0.1
        value = list(value) if isinstance(value, tuple) else value
        kinds = self.kind if isinstance(self.kind, tuple) else (self.kind,)
        if self.choices and value not in self.choices:
            raise unknown(self.name, value, self.choices)
        if isinstance(value, str) and list in kinds and str not in kinds:
            return [word.strip() for word in value.split(",")]
        if _is_number(value) and (float in kinds or (int in kinds and float(value).is_integer())):
            if not self.bounds[0] <= value <= self.bounds[1]:
                raise DataError(f"{self.name} can't be {value}: it lies between {self.bounds[0]} and {self.bounds[1]}.")
            return value if float in kinds else int(value)
        if not isinstance(value, kinds) or (isinstance(value, bool) and bool not in kinds):
            words = {bool: "True or False", int: "a whole number", float: "a number", str: "text", list: "a list"}
            wanted = " or ".join(words.get(kind, kind.__name__) for kind in kinds)
            raise DataError(f"{self.name} must be {wanted}, not {str(value)[:60]!r}. It is {self.meaning}.")
        return value


DEFAULTS = Option("defaults", "the release whose default priors and options are used", "0.2", str, ("0.1", "0.2"))


@dataclass(frozen=True)
class Scenario:
    """A fixed truth that a field study might meet. ``zoo validate`` fits data simulated from it."""

    name: str  # a few words, such as "long life, low capture"
    truth: Mapping[str, object]  # the simulator's arguments
    settings: Mapping[str, object] = field(default_factory=dict)  # of zoo.fit: the formulas and options, never priors
    simulate: Callable[..., Schema] | None = None  # a function of a module, where the entry's own simulator won't do
    methods: tuple[str, ...] = ("ml", "nuts")
    slow: tuple[str, ...] = ()  # the methods with fewer replicates: "ml" over a second a fit, "nuts" over ten


@dataclass(frozen=True, kw_only=True)
class Entry:
    name: str
    title: str
    citation: str
    assumptions: Sequence[str]
    schema: type[Schema]
    parameters: Sequence[Parameter]
    derived: Mapping[str, str]  # each quantity's name and meaning
    point: str  # what WAIC and LOO predict
    define: Callable[..., None]  # (builder, data)
    simulate: Callable[..., Schema]  # (rng, **truth and design)
    example: Callable[[], tuple[Schema, dict[str, Any]]]  # data, and the settings to fit them with
    options: Sequence[Option] = ()
    prior_sets: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    converts: Mapping[type[Schema], Callable[..., Schema]] = field(default_factory=dict)  # from other schemas
    unsuited: Callable[..., str | None] = lambda data: None  # why data of the right schema won't do by default
    scenarios: Sequence[Scenario] = ()
    purpose: Purpose | None = None  # for zoo.suggest; without one, it goes by the names of the quantities

    def __post_init__(self) -> None:
        names = self.settings
        faults = [f"{name!r} is named twice or is reserved" for name in names if ([*names, *RESERVED]).count(name) > 1]
        faults += [f"it has no {part}" for part in ("title", "citation", "assumptions") if not getattr(self, part)]
        for parameter in self.parameters:
            if parameter.link not in LINKS or (parameter.link == "log" and not parameter.prior):
                faults.append(f"{parameter.name} needs a link from {listed(LINKS)}, and with log a prior")
        if faults:
            raise DataError(f"The entry {self.name!r} is faulty: {'; '.join(faults)}.")

    @property
    def settings(self) -> list[str]:
        return [parameter.name for parameter in self.parameters] + [option.name for option in self.options]

    @property
    def accepted(self) -> list[str]:
        """Its own settings, and those that every entry takes."""
        return [*self.settings, DEFAULTS.name]

    def accept(self, data: object) -> Schema:
        if isinstance(data, self.schema):
            return data
        if isinstance(data, Schema) and type(data) in self.converts:
            return self.converts[type(data)](data)
        remedy = (
            "zoo.suggest lists the models for them" if isinstance(data, Schema) else "Read them with zoo.read first"
        )
        raise DataError(
            f"{self.name} needs {self.schema.__name__}, and these data are {type(data).__name__}. {remedy}."
        )

    def check_settings(self, given: Mapping[str, object]) -> dict[str, Any]:
        options = {option.name: option for option in (DEFAULTS, *self.options)}
        given = normalised(given, self.parameters, self.accepted)
        for name in given:
            if name not in self.accepted:
                raise unknown("parameter or option", name, self.settings, f"for {self.name}")
            if is_tensor(given[name]):
                raise DataError(
                    f"{name} can't be a tensor here. A parameter may be one in zoo.add, inside `with pm.Model():`. "
                    f"A prior goes in priors={{{name!r}: ...}}."
                )
        return {
            name: options[name].checked(value) if name in options else _plain(value)
            for name, value in given.items()
            if value is not None
        }


def is_tensor(value: object) -> bool:
    """Without importing PyTensor."""
    return hasattr(value, "owner") and hasattr(value, "type")


def _is_number(value: object) -> TypeGuard[int | float]:
    return type(value) in (int, float)


def _plain(value: object) -> object:
    return value.tolist() if hasattr(value, "tolist") else value
