"""Models' names as MARK's users write them, such as ``phi(time) p(.)``."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from zoo.inference.results import Results

NOT_OF_THE_MODEL = ("seed", "draws", "tune", "chains", "target_accept", "starts")


def model_name(parameters: Mapping[str, object], options: Mapping[str, object] = {}) -> str:
    """From each parameter's formula or fixed value, and the options that are worth naming."""
    parts = [f"{name}({_inside(setting)})" for name, setting in parameters.items()]
    return " ".join([*parts, *(f"{name}={_brief(value)}" for name, value in options.items())])


def names_of(fits: Sequence[Results]) -> list[str]:
    """A different name for each fit. The model and its options are named only where the fits differ in them."""
    parameters = [formulas_of(fit) for fit in fits]
    left_out = {*NOT_OF_THE_MODEL, *(name for each in parameters for name in each)}
    options = [{name: value for name, value in fit.options.items() if name not in left_out} for fit in fits]
    names = []
    for fit, own_parameters, own in zip(fits, parameters, options, strict=True):
        differ = {
            name: value
            for name, value in own.items()
            if not (isinstance(value, Mapping) and not value) and any(str(o.get(name)) != str(value) for o in options)
        }
        name = model_name(own_parameters, differ) or fit.model
        names.append(name if all(other.model == fit.model for other in fits) else f"{fit.model} {name}")
    return numbered(names)


def formulas_of(fit: Results) -> dict[str, object]:
    """Each parameter that the fit has, with its formula or fixed value. An N left to its default is no choice."""
    table = fit.priors.drop_duplicates("parameter")
    return {
        name: fit.options.get(name, formula.split("; ")[0])
        for name, formula, link in zip(table["parameter"], table["formula"], table["link"], strict=True)
        if link or name in fit.options
    } | ({"N": fit.options["N"]} if "N" in fit.options else {})


def _inside(setting: object) -> str:
    if not isinstance(setting, str):
        return _brief(setting)
    terms = " ".join(setting.strip().removeprefix("~").split())
    return "." if terms == "1" else terms


def _brief(value: object) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_brief(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple | np.ndarray):
        return ",".join(map(_brief, value))
    return f"{value:g}" if isinstance(value, float) else str(value).partition("\n")[0]


def numbered(names: Sequence[str]) -> list[str]:
    """With #1, #2 and so on after those that are the same."""
    total, so_far, apart = Counter(names), Counter[str](), []
    for name in names:
        so_far[name] += 1
        apart.append(name if total[name] == 1 else f"{name} #{so_far[name]}")
    return apart
