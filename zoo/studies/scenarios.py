"""What a study is to do, checked before any of it runs."""

import inspect
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from importlib import import_module
from importlib.util import find_spec
from itertools import product
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from zoo.api.calls import checked_control
from zoo.errors import DataError, unknown
from zoo.modelling.builder import FixedCells, PriorChoice
from zoo.modelling.registry import GROUP, entries, lookup
from zoo.schemas.schema import Schema

CONTROLS = ("draws", "tune", "chains", "target_accept", "starts")
REFERENCE = "$"  # a setting "$released" takes the value that the data were simulated with


@dataclass(frozen=True)
class Scenario:
    varied: Mapping[str, object]
    arguments: Mapping[str, object]  # all that the simulator is given
    key: str  # of the arguments, so that a scenario's data don't depend on its place in the grid

    def seeds(self, seed: int, replicate: int) -> tuple[int, int]:
        """For simulating and for fitting."""
        first, second = np.random.SeedSequence([seed, int(self.key, 16), replicate]).generate_state(2, np.uint64) >> 1
        return int(first), int(second)

    def __str__(self) -> str:
        return ", ".join(f"{name}={shown(value)}" for name, value in self.varied.items()) or "the scenario"


@dataclass(frozen=True)
class Candidate:
    """One way to fit each data set: an entry of the catalogue, or a plain function."""

    name: str
    model: Any  # an Entry, or where the method is "function" a function
    method: str  # "ml", "nuts" or "function"
    settings: Mapping[str, object]
    control: Mapping[str, Any]  # the keywords of the method, whose types differ
    priors: PriorChoice = None
    fixed: FixedCells = None


def scenarios(truth: object, grid: object) -> list[Scenario]:
    truth, grid = {} if truth is None else truth, {} if grid is None else grid
    if not isinstance(truth, Mapping):
        raise DataError(f"Can't use truth={truth!r}. Write, for example, truth={{'N': 1000, 'phi': 0.8}}.")
    if isinstance(grid, Mapping):
        for name, values in grid.items():
            if isinstance(values, str | Mapping) or not hasattr(values, "__len__") or not len(values):
                raise DataError(f"In the grid, {name} is {values!r}. Give a list of values, or move it to `truth`.")
        grid = [dict(zip(grid, values, strict=True)) for values in product(*grid.values())]
    if not isinstance(grid, Sequence) or not grid or not all(isinstance(varied, Mapping) for varied in grid):
        raise DataError(f"Can't use grid={grid!r}. Write grid={{'p': [0.2, 0.5]}}, or a list of scenarios.")
    found: dict[str, Scenario] = {}
    for varied in grid:
        if twice := [name for name in varied if name in truth]:
            raise DataError(f"{twice[0]} is in both `truth` and `grid`. Keep it in one.")
        scenario = Scenario(dict(varied), {**truth, **varied}, digest({**truth, **varied}))
        if found.setdefault(scenario.key, scenario) is not scenario:
            raise DataError(f"The grid has {scenario} twice. Keep one, and raise `replicates` for more.")
    return list(found.values())


def candidates(fit: object, simulate: object, method: str) -> list[Candidate]:
    checked_control(method)
    if fit is None and not isinstance(simulate, str):
        raise DataError("With a simulator of your own, `fit` must name the models to fit.")
    fit = [simulate] if fit is None else [fit] if isinstance(fit, str) or callable(fit) else fit
    if isinstance(fit, Sequence) and all(isinstance(model, str) or callable(model) for model in fit):
        fit = {getattr(model, "__name__", str(model)): model for model in fit}
    if not isinstance(fit, Mapping) or not fit:
        raise DataError(f"Can't use fit={fit!r}. Write fit={{'constant': {{}}, 'yearly': {{'phi': '~ time'}}}}.")
    return [_candidate(str(name), given, simulate, method) for name, given in fit.items()]


def _candidate(name: str, given: object, simulate: object, method: str) -> Candidate:
    if not isinstance(given, Mapping) and not callable(given) and not (isinstance(given, str) and given.isidentifier()):
        raise DataError(
            f"The fit {name!r} is {given!r}. `fit` holds settings by the fit's name, such as "
            f"fit={{'mine': {{{name!r}: {given!r}}}}}; in a file, under a heading such as [fit.mine]."
        )
    settings: dict[str, Any] = dict(given) if isinstance(given, Mapping) else {"model": given}
    named = name in entries() or _comparator(name)
    if "model" not in settings and not named and not isinstance(simulate, str):
        raise DataError(f"The fit {name!r} needs a `model`.")
    model = settings.pop("model", name if named else simulate)
    if function := model if callable(model) else isinstance(model, str) and _comparator(model):
        try:
            inspect.signature(function).bind(None, **settings)
        except TypeError as error:
            raise DataError(f"The fit {name!r} is a function, which can't take these settings: {error}.") from None
        return Candidate(name, function, "function", settings, {})
    try:
        method = settings.pop("method", method)
        control = checked_control(method, **{key: settings.pop(key, None) for key in CONTROLS})
        priors, fixed = settings.pop("priors", None), settings.pop("fixed", None)
        lookup(model).check_settings({key: None if is_reference(v) else v for key, v in settings.items()})
    except DataError as error:
        raise DataError(f"In the fit {name!r}: {error}") from None
    return Candidate(name, lookup(model), method, settings, control, priors, fixed)


@cache
def _comparator(name: str) -> Callable[..., pd.DataFrame] | None:
    """An estimator that is no entry: the ``COMPARATOR`` of a module among the models."""
    if not name.isidentifier() or name.startswith("_") or find_spec(f"{GROUP}.{name}") is None:
        return None
    return getattr(import_module(f"{GROUP}.{name}"), "COMPARATOR", None)


def recorded(parameters: object, fits: Sequence[Candidate]) -> tuple[str, ...] | None:
    if parameters is None:
        return None
    names = [parameters] if isinstance(parameters, str) else parameters
    if not isinstance(names, Sequence) or not names or not all(isinstance(name, str) for name in names):
        raise DataError(f"Can't use parameters={parameters!r}. Write, for example, parameters=['N', 'phi'].")
    if all(fit.method != "function" for fit in fits):
        own = [p.name for fit in fits for p in fit.model.parameters]
        known = dict.fromkeys([*own, *(name for fit in fits for name in fit.model.derived)])
        for name in names:
            if name not in known and name.removesuffix("_coef").removesuffix("_sd") not in own:
                raise unknown("parameter", name, known, "in `parameters`")
    return tuple(names)


def is_reference(value: object) -> TypeGuard[str]:
    return isinstance(value, str) and value.startswith(REFERENCE)


def shown(value: object) -> object:
    """A value of the grid as one cell of a table."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, pd.DataFrame):
        return f"table {digest(value)[:6]}"
    return value if isinstance(value, int | float | str | None) else str(value)


def plain(value: object) -> object:
    """As JSON, such that equal plans are equal text whether they came from Python or from a file."""
    if isinstance(value, Schema):
        value = value.to_frame()
    if isinstance(value, pd.DataFrame):
        return value.to_csv()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        return plain(value.tolist())
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return int(value) if value.is_integer() else value if np.isfinite(value) else str(value)
    if callable(value):
        return _function(value)
    return value if isinstance(value, int | str | None) else str(value)


def _function(function: Callable[..., object]) -> str:
    try:
        source = inspect.getsource(function)
    except (OSError, TypeError):
        source = ""
    bound = [getattr(function, part, None) for part in ("func", "args", "keywords")]  # of a functools.partial
    return f"{getattr(function, '__name__', type(function).__name__)} {digest([source, *bound])[:8]}"


def digest(value: object) -> str:
    return sha256(json.dumps(plain(value), sort_keys=True).encode()).hexdigest()[:16]
