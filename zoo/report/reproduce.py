"""The Python that repeats a fit, or a comparison. It must run as it is printed."""

import ast
import math
import re
import textwrap
from collections.abc import Mapping
from dataclasses import MISSING, fields

import numpy as np
import pandas as pd

import zoo.schemas.schema as schemas
from zoo.inference.ranking import Ranking
from zoo.inference.results import Results
from zoo.schemas.joined import Joined
from zoo.schemas.schema import Schema

MOST_CHARACTERS = 200_000  # of data written out in the code
NAMES = {"zoo", "pd", "np", "range"}  # that the code may use
PROVENANCE = ("lines", "notes", "call", "truth")  # the fields of data that no fit needs


def of_fit(fit: Results) -> str | None:
    """None for a model that was written in PyMC, whose code the fit doesn't have."""
    if isinstance(fit.data, Joined):
        return None
    script = _Script()
    return script.ending(f"fit = {script.fitting(fit, 'fit.nc')}")


def of_comparison(comparison: Ranking) -> str | None:
    fits = {name: comparison.fits[name] for name in comparison.table.index}
    if any(isinstance(fit.data, Joined) for fit in fits.values()):
        return None
    script = _Script()
    calls = "".join(f"    {name!r}: {script.fitting(fit, f'{name}/fit.nc')},\n" for name, fit in fits.items())
    settings = f"by={comparison.by!r}" if comparison.c_hat is None else f"c_hat={comparison.c_hat!r}"
    settings += ", weights='stacking'" if comparison.stacked else ""
    return script.ending(f"fits = {{\n{calls}}}\nzoo.compare(fits, {settings})")


class _Script:
    """Gathers the data that the calls need, each set once."""

    def __init__(self) -> None:
        self._names: dict[str, str] = {}  # by the code that makes the data

    def fitting(self, fit: Results, saved_as: str) -> str:
        words = [
            repr(fit.model),
            self._named("data", fit.data, f"zoo.load({saved_as!r}).data"),
            f"method={fit.method!r}",
        ]
        for name, value in fit.options.items():
            if isinstance(value, Schema):
                words.append(f"{name}={self._named(name, value, f'zoo.load({saved_as!r}).options[{name!r}]')}")
            elif name not in ("priors", "fixed") or value:
                words.append(f"{name}={literal(value)}")
        return f"zoo.fit({', '.join(words)})"

    def ending(self, last: str) -> str:
        code = "".join(f"{name} = {source}\n" for source, name in self._names.items()) + last
        libraries = {"np": "import numpy as np\n", "pd": "import pandas as pd\n"}
        imports = "".join(line for short, line in libraries.items() if re.search(rf"\b{short}\.\w", code))
        return f"{imports}import zoo\n\n{code}"

    def _named(self, name: str, data: Schema, saved: str) -> str:
        source = data.call if _runs(data.call) else _written_out(data, MOST_CHARACTERS)
        source = source or f"{saved}  # too large to print here: as kept by fit.save"
        taken = name in self._names.values()
        return self._names.setdefault(source, f"{name}_{len(self._names) + 1}" if taken else name)


def _runs(call: str) -> bool:
    """Whether it is a call of zoo.read with every argument spelled out."""
    try:
        used = {node.id for node in ast.walk(ast.parse(call, mode="eval")) if isinstance(node, ast.Name)}
    except SyntaxError:
        return False
    return used <= NAMES


def _written_out(data: Schema, room: float) -> str | None:
    """None if it takes more characters than there is room for."""
    lines = []
    for field in fields(data):
        value = getattr(data, field.name)
        is_default = field.default is not MISSING and type(value) is type(field.default) and value == field.default
        if field.name in PROVENANCE or is_default or not field.init:
            continue
        if getattr(value, "size", 0) > room or (room := room - len(text := literal(value))) < 0:
            return None
        lines.append(f"{field.name}={text},")
    kind = type(data)
    maker = f"zoo.{kind.__name__}" if kind.__module__.startswith(schemas.__package__) else kind.__name__
    return f"{maker}(\n{textwrap.indent('\n'.join(lines), '    ')}\n)"


def literal(value: object) -> str:
    """Python that gives the value back."""
    match value:
        case np.generic():
            return literal(value.item())
        case float() if not math.isfinite(value):
            return f"float({str(value)!r})"
        case None | bool() | int() | float() | str() | range():
            return repr(value)
        case Schema():
            return str(_written_out(value, math.inf))
        case pd.DataFrame():
            columns = ", ".join(f"{literal(name)}: {literal(column)}" for name, column in value.items())
            index = range(len(value)) if value.index.equals(pd.RangeIndex(len(value))) else value.index
            return f"pd.DataFrame({{{columns}}}, index={literal(index)})"
        case pd.Series() if isinstance(value.dtype, pd.CategoricalDtype):
            return f"pd.Categorical({literal(value.tolist())}, {literal(value.cat.categories)})"
        case np.ndarray() if value.dtype == bool:
            return f"np.array({_packed(value.astype(int))}, bool)"
        case np.ndarray() if value.dtype.kind in "iu":
            return f"np.array({_packed(value)})"
        case np.ndarray():
            return f"np.array({literal(value.tolist())}{', object' if value.dtype == object else ''})"
        case Mapping():
            return f"{{{', '.join(f'{literal(key)}: {literal(each)}' for key, each in value.items())}}}"
        case tuple():
            return f"({''.join(f'{literal(each)}, ' for each in value).rstrip()})"
        case list() | pd.Series() | pd.Index():
            return f"[{', '.join(map(literal, value))}]"
    return "None" if value is pd.NA or value is pd.NaT else repr(str(value))


def _packed(whole_numbers: np.ndarray) -> str:
    return str(whole_numbers.tolist()).replace(" ", "")
