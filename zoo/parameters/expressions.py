"""The value of an expression in a formula. The functions listed here are all that a formula can call."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from inspect import signature

import numpy as np

from zoo.errors import listed
from zoo.parameters import curves
from zoo.parameters.cells import Variable
from zoo.parameters.syntax import Call, Name, Node

type Value = np.ndarray | Variable  # numbers, truths or labels; or a factor, whose levels have an order

LONGEST_RANGE = 100_000  # of 1:n


def as_array(value: Value) -> np.ndarray:
    if not isinstance(value, Variable):
        return value
    if value.levels is None:
        return value.values
    if np.isnan(value.values).any():
        raise ValueError("some values are in none of its classes")
    plain = [level if isinstance(level, int | float) else str(level) for level in value.levels]
    return np.array(plain)[value.values.astype(int)]


def as_factor(x: Value) -> Variable:
    """With its levels sorted."""
    values = as_array(x)
    whole = values.dtype == float and (values % 1 == 0).all()
    return Variable.factor(values.astype(int) if whole else values)


def _numbers(x: Value) -> np.ndarray:
    values = as_array(x)
    if values.dtype.kind == "U":
        raise TypeError(f"it needs numbers, and has labels such as {str(values.flat[0])!r}")
    return values.astype(float)


def _of_numbers(function: Callable[..., np.ndarray], arguments: int = 1) -> Callable[..., np.ndarray]:
    if arguments == 1:
        return lambda x: function(_numbers(x))
    return lambda x, y: function(_numbers(x), _numbers(y))


def _comparison(function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Callable[..., np.ndarray]:
    def compare(x: Value, y: Value) -> np.ndarray:
        left, right = as_array(x), as_array(y)
        if (left.dtype.kind == "U") != (right.dtype.kind == "U"):
            raise TypeError("labels can only be compared with labels in quotes, and numbers with numbers")
        return function(left, right)

    return compare


def _factor(x: Value, levels: Value | None = None) -> Variable:
    factor = x if isinstance(x, Variable) and x.levels is not None else as_factor(x)
    return factor if levels is None else _reordered(factor, as_array(levels).ravel().tolist())


def _relevel(x: Value, ref: Value) -> Variable:
    factor = _factor(x)
    first = _place(factor, as_array(ref).item())
    levels = list(factor.levels or ())
    return _reordered(factor, [levels.pop(first), *levels])


def _reordered(factor: Variable, levels: list[object]) -> Variable:
    places = list(dict.fromkeys(_place(factor, level) for level in levels))
    codes = np.select([factor.values == old for old in places], np.arange(len(places), dtype=float), np.nan)
    return Variable(codes, tuple((factor.levels or ())[old] for old in places))


def _place(factor: Variable, wanted: object) -> int:
    for place, level in enumerate(factor.levels or ()):
        if level == wanted or str(level) == wanted:
            return place
    raise ValueError(f"{wanted!r} is not among the levels {listed(factor.levels or ())}")


def _range(x: Value, y: Value) -> np.ndarray:
    low, high = sorted([_numbers(x).item(), _numbers(y).item()])
    if not high - low < LONGEST_RANGE:
        raise ValueError("the range is too long. Use > and <")
    return np.arange(low, high + 1e-9)


_ARITHMETIC: dict[str, np.ufunc] = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_ARITHMETIC |= {"%%": np.mod, "%/%": np.floor_divide, "&": np.logical_and, "|": np.logical_or}
_COMPARISONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt}
_COMPARISONS |= {">=": operator.ge}
_OPERATORS: dict[str, Callable[..., Value]] = {
    **{name: _of_numbers(function, 2) for name, function in _ARITHMETIC.items()},
    **{name: _comparison(function) for name, function in _COMPARISONS.items()},
    "%in%": _comparison(np.isin),
    "!": _of_numbers(np.logical_not),
    ":": _range,
}
_FUNCTIONS: dict[str, Callable[..., Value]] = {
    "I": lambda x: as_array(x),
    "offset": lambda x: _numbers(x),
    "c": lambda *values: np.hstack([as_array(value) for value in values]),
    "log": lambda x, base=None: np.log(_numbers(x)) / (1.0 if base is None else np.log(_numbers(base))),
    **{name: _of_numbers(getattr(np, name)) for name in ("log10", "log2", "log1p", "exp", "sqrt", "abs")},
    **{name: _of_numbers(getattr(np, name)) for name in ("sin", "cos", "floor")},
    "ceiling": _of_numbers(np.ceil),
    "round": lambda x, digits=0: np.round(_numbers(x), int(_numbers(digits))),
    "pmin": lambda x, *others: reduce(np.minimum, map(_numbers, others), _numbers(x)),
    "pmax": lambda x, *others: reduce(np.maximum, map(_numbers, others), _numbers(x)),
    "ifelse": lambda test, yes, no: np.where(_numbers(test) != 0, as_array(yes), as_array(no)),
    "as.numeric": lambda x: as_array(x).astype(float),
    "as.integer": lambda x: np.trunc(as_array(x).astype(float)),
    "C": as_factor,
    "factor": _factor,
    "as.factor": lambda x: _factor(x),
    "relevel": _relevel,
}
_CURVES: dict[str, Callable[..., Value]] = {"poly": curves.poly, "bs": curves.bs, "ns": curves.ns, "cut": curves.cut}
_OF_MOMENTS: dict[str, Callable[[np.ndarray, float, float], np.ndarray]] = {
    "scale": lambda x, mean, sd: (x - mean) / sd,
    "center": lambda x, mean, sd: x - mean,
    "mean": lambda x, mean, sd: np.array(mean),
    "sd": lambda x, mean, sd: np.array(sd),
}
FUNCTIONS = (*_FUNCTIONS, *_OF_MOMENTS, *_CURVES)
SEVERAL_COLUMNS = ("poly", "bs", "ns")
RELABELLING = ("C", "factor", "as.factor", "relevel")


def fault_in(call: Call) -> str:
    """Why it can't be called so, if it can't."""
    name = call.function
    if name in _OPERATORS:
        return ""
    if name not in FUNCTIONS:
        return f"{name}() is not allowed. A formula may use {listed(FUNCTIONS, len(FUNCTIONS))}"
    wanted = signature(_FUNCTIONS.get(name) or _CURVES.get(name) or _numbers)
    wanted = wanted.replace(parameters=[each for each in wanted.parameters.values() if each.name != "known"])
    try:
        wanted.bind(*call.arguments, **_keywords(call))
    except TypeError:
        return f"{name}() takes {listed(each.replace('_', '.') for each in wanted.parameters)}"
    return "" if call.arguments else f"{name}() needs its first argument, without a name"


def _keywords(call: Call) -> dict[str, Node]:
    return {keyword.lower().replace(".", "_"): node for keyword, node in call.keywords}


@dataclass
class Scope:
    """The ``variables`` to work with, and those in the data that were ``fitted``, which set knots and means."""

    variables: Mapping[str, Variable]
    fitted: Mapping[str, Variable]
    notes: list[str] = field(default_factory=list)

    def value(self, node: Node) -> Value:
        if isinstance(node, Name):
            return self.variables[node.name]
        if not isinstance(node, Call):
            return np.array(node)
        arguments = [self.value(argument) for argument in node.arguments]
        keywords = {keyword: self.value(argument) for keyword, argument in _keywords(node).items()}
        if node.function in _OF_MOMENTS:
            return _OF_MOMENTS[node.function](_numbers(arguments[0]), *self._moments(node))
        if node.function in _CURVES:
            x, known = _numbers(arguments[0]), self._known(node.arguments[0])
            return _CURVES[node.function](x, known, *arguments[1:], **keywords)
        return (_OPERATORS | _FUNCTIONS)[node.function](*arguments, **keywords)

    def _known(self, node: Node) -> np.ndarray:
        """Its distinct values in the data. Unlike the cells, these don't depend on the other parameters' formulas."""
        known = np.unique(_numbers(Scope(self.fitted, self.fitted).value(node)))
        if len(known) < 2 or not np.isfinite(known).all():
            raise ValueError("it needs a covariate with finite numbers that vary")
        return known

    def _moments(self, call: Call) -> tuple[float, float]:
        """A covariate's mean and SD in the data; those of anything else over its distinct values."""
        node = call.arguments[0]
        if isinstance(node, Name) and (moments := self.fitted[node.name].moments):
            if not moments[1]:
                raise ValueError(f"{node.name} is not a covariate with numbers that vary")
            self.notes.append(f"{node.name} has mean {moments[0]:.6g} and SD {moments[1]:.6g} in the data.")
            return moments
        known = self._known(node)
        mean, sd = float(known.mean()), float(known.std(ddof=1))
        self.notes.append(f"{call.function}() uses the mean {mean:.6g} and SD {sd:.6g} of the distinct values.")
        return mean, sd


def degree(node: Node) -> float:
    """As a polynomial in the covariates, taking any other function of them for a covariate of its own."""
    match node:
        case Name():
            return 1
        case Call("*", (left, right)):
            return degree(left) + degree(right)
        case Call("^", (base, float() as power)):
            return degree(base) * power
        case Call("+" | "-" | "/" | "I" | "scale" | "center", operands):
            return max(map(degree, operands))
        case Call():
            return min(1, max(map(degree, node.operands)))
    return 0
