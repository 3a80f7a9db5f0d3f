"""The ways in which RMark's users give a parameter, each turned into the one text that a fit keeps."""

import re
from collections.abc import Collection, Mapping, Sequence

from zoo.errors import DataError, unknown
from zoo.parameters.formula import split_link
from zoo.parameters.quantities import Parameter
from zoo.parameters.syntax import Reader

_FOR_LINKS = ("link", "links")


def normalised[T](
    given: Mapping[str, T], parameters: Sequence[Parameter], taken: Collection[str]
) -> dict[str, T | str | float]:
    """``given`` with each parameter as a number or as text such as ``~ time, link=cloglog``.

    ``taken`` are the names to which the entry gives a meaning of its own.
    """
    declared = {parameter.name: parameter for parameter in parameters}
    settings: dict[str, T | str | float] = dict(given)
    if "S" in settings and "S" not in taken and "phi" in declared:
        if settings.get("phi") is not None:
            raise DataError("S is another name for phi. Give one of them.")
        settings["phi"] = settings.pop("S")
    for name in declared.keys() & settings.keys():
        value = settings[name]
        if isinstance(value, str) and re.fullmatch(r"\s*list\s*\(.*\)\s*", value, re.DOTALL):
            settings[name] = _from_parts(declared[name], _list_parts(name, value))
        elif isinstance(value, Mapping):
            settings[name] = _from_parts(declared[name], value)
    for keyword in _FOR_LINKS:
        if keyword not in taken and (links := settings.pop(keyword, None)) is not None:
            for name, link in _links(links, declared, settings).items():
                settings[name] = _with_link(declared[name], settings.get(name), link)
    return settings


def _list_parts(name: str, text: str) -> dict[str, object]:
    """Of R's ``list(formula=~time, link="cloglog")``."""
    reader, depth, marks = Reader(text), 0, []
    for token in reader.tokens:
        depth += (token.text == "(") - (token.text == ")")
        if (token.text, depth) in (("(", 1), (",", 1), (")", 0)):
            marks.append(token.start)
    parts: dict[str, object] = {}
    for start, end in zip(marks, marks[1:], strict=False):  # noqa: RUF007
        match = re.fullmatch(r"\s*(\w+)\s*=(.*)", text[start + 1 : end], re.DOTALL)
        if not match or match[1] in parts or depth:
            raise DataError(f"Can't read {name}={text!r}. Write, for example, list(formula=~time, link='cloglog').")
        parts[match[1]] = match[2].strip().strip("'\"")
    return parts


def _from_parts(parameter: Parameter, parts: Mapping[str, object]) -> str | float:
    name = parameter.name
    if other := [key for key in parts if key not in ("formula", "link", "fixed")]:
        raise unknown("key", other[0], ("formula", "link", "fixed"), f"in the setting of {name}")
    if "fixed" in parts:
        try:
            return float(str(parts["fixed"]))
        except ValueError as error:
            raise DataError(
                f"fixed={parts['fixed']} in the setting of {name} must be one number. To fix some of its values, give "
                f"zoo.fit, for example, fixed={{'{name}[time=1984]': 0}}."
            ) from error
    formula = parts.get("formula", parameter.default)
    if not isinstance(formula, str):
        raise DataError(f"The setting of {name} needs a formula as text, such as {{'formula': '~ time'}}.")
    return _with_link(parameter, formula, parts["link"]) if "link" in parts else formula


def _links(links: object, declared: Mapping[str, Parameter], settings: Mapping[str, object]) -> Mapping[str, object]:
    """By parameter. One link alone is for each probability that is given a formula."""
    if isinstance(links, str) and "=" in links:  # as on the command line
        links = {name.strip(): link for name, _, link in (pair.partition("=") for pair in links.split(","))}
    if isinstance(links, Mapping):
        if other := [name for name in links if name not in declared]:
            raise unknown("parameter", other[0], declared, "among the links")
        return links
    names = [name for name, each in declared.items() if each.link == "logit" and isinstance(settings.get(name), str)]
    if not names:
        raise DataError(f"link={links!r} is for the probabilities that are given formulas, and none is. Give one.")
    return dict.fromkeys(names, links)


def _with_link(parameter: Parameter, setting: object, link: object) -> str:
    formula = parameter.default if setting is None else setting
    if not isinstance(formula, str):
        raise DataError(f"{parameter.name} has no formula, so it has no use for a link. Leave the link out.")
    terms, before = split_link(formula)
    word = re.sub(r"\W", "", str(link).lower())
    if before not in ("", word):
        raise DataError(f"{parameter.name} is given two links, {before} and {word}. Keep one.")
    return terms if word == parameter.link else f"{terms}, link={word}"
