"""Priors as text, such as ``"Beta(2, 2)"``: easy to type, print and save, and never run as code."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

import numpy as np

from zoo.errors import DataError, listed, unknown
from zoo.lazy import Tensor, pm
from zoo.parameters.foreign import Parts, parts_of

# PyMC's names: each distribution's arguments in order, and its support.
_DISTRIBUTIONS: dict[str, tuple[tuple[str, ...], tuple[float, float]]] = {
    "Beta": (("alpha", "beta"), (0, 1)),
    "Cauchy": (("alpha", "beta"), (-inf, inf)),
    "Dirichlet": (("a",), (0, 1)),
    "Exponential": (("lam",), (0, inf)),
    "Gamma": (("alpha", "beta"), (0, inf)),
    "Gumbel": (("mu", "beta"), (-inf, inf)),
    "HalfCauchy": (("beta",), (0, inf)),
    "HalfNormal": (("sigma",), (0, inf)),
    "HalfStudentT": (("nu", "sigma"), (0, inf)),
    "InverseGamma": (("alpha", "beta"), (0, inf)),
    "Laplace": (("mu", "b"), (-inf, inf)),
    "Logistic": (("mu", "s"), (-inf, inf)),
    "LogitNormal": (("mu", "sigma"), (0, 1)),
    "LogNormal": (("mu", "sigma"), (0, inf)),
    "Normal": (("mu", "sigma"), (-inf, inf)),
    "StudentT": (("nu", "mu", "sigma"), (-inf, inf)),
    "TruncatedNormal": (("mu", "sigma", "lower", "upper"), (-inf, inf)),
    "Uniform": (("lower", "upper"), (-inf, inf)),
    "Weibull": (("alpha", "beta"), (0, inf)),
}
_LOCATIONS = ("mu", "lower", "upper")


@dataclass(frozen=True)
class Prior:
    distribution: str
    arguments: Mapping[str, float]
    concentrations: tuple[float, ...] = ()  # a Dirichlet's, where they differ

    def __str__(self) -> str:
        if self.concentrations:
            return f"Dirichlet(a=[{', '.join(f'{value:.15g}' for value in self.concentrations)}])"
        return f"{self.distribution}({', '.join(f'{name}={value:.15g}' for name, value in self.arguments.items())})"

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = _DISTRIBUTIONS[self.distribution][1]
        return self.arguments.get("lower", lower), self.arguments.get("upper", upper)

    def create(self, name: str, **shape: object) -> Tensor:
        return getattr(pm, self.distribution)(name, **self.arguments, **shape)

    def dist(self, **shape: object) -> Tensor:
        return getattr(pm, self.distribution).dist(**self.arguments, **shape)

    def logp(self, value: Tensor) -> Tensor:
        return pm.logp(self.dist(), value)


def as_prior(given: object, key: str) -> Prior:
    """From text, or from a distribution of PyMC, PreliZ or pymc-extras."""
    if isinstance(given, Prior):
        return given
    parts = _read(given, key) if isinstance(given, str) else parts_of(given, key, _DISTRIBUTIONS)
    name = parts.distribution
    if name not in _DISTRIBUTIONS:
        raise unknown("distribution", name, _DISTRIBUTIONS, f"in the prior for {key}")
    values = _arguments(parts, f"The prior for {key} is {given!r}")
    if name == "Dirichlet" and np.ptp(values["a"]):
        prior = Prior(name, {"a": float(values["a"].min())}, tuple(values["a"].ravel().tolist()))
    elif any(np.ptp(value) for value in values.values()):
        raise DataError(f"The prior for {key} has several values of an argument. Give one, which all of {key} share.")
    else:
        prior = Prior(name, {argument: float(value.flat[0]) for argument, value in values.items()})
    for argument, value in prior.arguments.items():
        if value <= 0 and argument not in _LOCATIONS and (name, argument) != ("Cauchy", "alpha"):
            raise DataError(f"The prior for {key} is {prior}, but {argument} must be above 0.")
    if prior.support[0] >= prior.support[1]:
        raise DataError(f"The prior for {key} is {prior}, but lower must be below upper.")
    return prior


def _read(text: str, key: str) -> Parts:
    try:
        match ast.parse(re.sub(r"^\s*(?:p[mz]\.)?(\w+)(?:\.dist)?", r"\1", text), mode="eval").body:
            case ast.Call(func=ast.Name(id=name), args=ordered, keywords=named):
                literal = ast.literal_eval
                return Parts(name, {str(k.arg): literal(k.value) for k in named}, tuple(map(literal, ordered)))
    except (SyntaxError, TypeError, ValueError):
        pass
    raise DataError(f"The prior for {key} is {text!r}. Write it as text with plain numbers, such as 'Beta(2, 2)'.")


def _arguments(parts: Parts, context: str) -> dict[str, np.ndarray]:
    """By name, in PyMC's order."""
    name, wanted = parts.distribution, _DISTRIBUTIONS[parts.distribution][0]
    refusal = DataError(f"{context}, but {name} takes the numbers {listed(wanted)}.")
    given = dict(zip(wanted, parts.ordered, strict=False)) | dict(parts.named)
    try:
        values = {argument: np.array(value, float) for argument, value in given.items()}
    except (TypeError, ValueError, OverflowError) as error:
        raise refusal from error
    if len(values) != len(parts.ordered) + len(parts.named):
        raise refusal
    if name in ("Beta", "Gamma") and values.keys() == {"mu", "sigma"}:
        values = _from_moments(name, values["mu"], values["sigma"], context)
    optional = {"lower": -inf, "upper": inf} if name == "TruncatedNormal" else {}
    values = {argument: value for argument, value in values.items() if np.any(value != optional.get(argument))}
    complete = set(wanted) - set(optional) <= set(values) <= set(wanted)
    if not complete or not all(np.isfinite(value).all() for value in values.values()):
        raise refusal
    return {argument: values[argument] for argument in wanted if argument in values}


def _from_moments(name: str, mean: np.ndarray, sd: np.ndarray, context: str) -> dict[str, np.ndarray]:
    most = mean * (1 - mean) if name == "Beta" else inf  # of the variance
    if not np.all((mean > 0) & (sd > 0) & (sd**2 < most)):
        raise DataError(f"{context}, but no {name} distribution has that mean and SD.")
    if name == "Gamma":
        return {"alpha": (mean / sd) ** 2, "beta": mean / sd**2}
    size = most / sd**2 - 1
    return {"alpha": mean * size, "beta": (1 - mean) * size}


def _plain(key: str) -> str:
    """So that a term can be named as it was typed: I(Time^2) for I(Time ^ 2) or I(Time ** 2)."""
    return re.sub(r"\s*([^\w\s])\s*", r"\1", str(key).replace("**", "^").replace('"', "'"))


class Priors:
    """The user's priors by key. It remembers what was asked for, to print that and to catch a key that fits nothing."""

    def __init__(self, given: Mapping[str, object], chosen: Mapping[str, object]) -> None:
        self.given = {key: as_prior(prior, key) for key, prior in given.items()}
        self._chosen = {_plain(key): prior for key, prior in {**chosen, **self.given}.items()}
        self._offered: dict[str, None] = {}
        self._used: set[str] = set()

    def has(self, *keys: str) -> bool:
        self._offered.update(dict.fromkeys(keys))
        return any(_plain(key) in self._chosen for key in keys)

    def get(self, default: str, *keys: str, within: tuple[float, float] = (-inf, inf), shares: bool = False) -> Prior:
        """The prior under the first of ``keys`` that has one."""
        self.has(*keys)
        key = next((key for key in keys if _plain(key) in self._chosen), "")
        self._used.add(_plain(key))
        prior = as_prior(self._chosen.get(_plain(key), default), key)
        if shares != (prior.distribution == "Dirichlet"):
            raise DataError(f"The prior for {key} is {prior}. Dirichlet is for shares that sum to 1, and they need it.")
        if prior.support[0] < within[0] or prior.support[1] > within[1]:
            raise DataError(
                f"The prior for {key} is {prior}, which reaches outside {within[0]:g} to {within[1]:g}. "
                f"Choose one within that range, such as {default}."
            )
        return prior

    def check_all_used(self) -> None:
        for key in self.given:
            if _plain(key) not in map(_plain, self._offered):
                raise unknown("prior", key, self._offered, "for this model and its formulas")
            if _plain(key) not in self._used:
                raise DataError(f"The prior for {key} would have no effect, since other priors take its place.")
