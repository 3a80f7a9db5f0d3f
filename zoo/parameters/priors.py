"""Priors as text, such as ``"Beta(2, 2)"``: easy to type, print and save, and never run as code."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from math import inf, isfinite

from zoo.errors import DataError, listed, unknown
from zoo.lazy import Tensor, pm

# PyMC's names: each distribution's arguments in order, and its support.
_DISTRIBUTIONS: dict[str, tuple[tuple[str, ...], tuple[float, float]]] = {
    "Beta": (("alpha", "beta"), (0, 1)),
    "Cauchy": (("alpha", "beta"), (-inf, inf)),
    "Dirichlet": (("a",), (0, 1)),
    "Exponential": (("lam",), (0, inf)),
    "Gamma": (("alpha", "beta"), (0, inf)),
    "HalfCauchy": (("beta",), (0, inf)),
    "HalfNormal": (("sigma",), (0, inf)),
    "Laplace": (("mu", "b"), (-inf, inf)),
    "Logistic": (("mu", "s"), (-inf, inf)),
    "LogitNormal": (("mu", "sigma"), (0, 1)),
    "LogNormal": (("mu", "sigma"), (0, inf)),
    "Normal": (("mu", "sigma"), (-inf, inf)),
    "StudentT": (("nu", "mu", "sigma"), (-inf, inf)),
    "TruncatedNormal": (("mu", "sigma", "lower", "upper"), (-inf, inf)),
    "Uniform": (("lower", "upper"), (-inf, inf)),
}
_LOCATIONS = ("mu", "lower", "upper")


@dataclass(frozen=True)
class Prior:
    distribution: str
    arguments: Mapping[str, float]

    def __str__(self) -> str:
        return f"{self.distribution}({', '.join(f'{name}={value:.15g}' for name, value in self.arguments.items())})"

    @property
    def support(self) -> tuple[float, float]:
        lower, upper = _DISTRIBUTIONS[self.distribution][1]
        return self.arguments.get("lower", lower), self.arguments.get("upper", upper)

    def create(self, name: str, **shape: object) -> Tensor:
        return getattr(pm, self.distribution)(name, **self.arguments, **shape)

    def logp(self, value: Tensor) -> Tensor:
        return pm.logp(getattr(pm, self.distribution).dist(**self.arguments), value)


def as_prior(given: object, key: str) -> Prior:
    """From text, or from a pymc-extras ``Prior``."""
    if isinstance(given, Prior):
        return given
    name, ordered, named = _parts(given, key)
    if name not in _DISTRIBUTIONS:
        raise unknown("distribution", name, _DISTRIBUTIONS, f"in the prior for {key}")
    wanted = _DISTRIBUTIONS[name][0]
    arguments = dict(zip(wanted, ordered, strict=False)) | named
    optional = {"lower", "upper"} if name == "TruncatedNormal" else set()
    complete = set(wanted) - optional <= set(arguments) <= set(wanted) and len(arguments) == len(ordered) + len(named)
    if not complete or not all(isinstance(value, int | float) and isfinite(value) for value in arguments.values()):
        raise DataError(f"The prior for {key} is {given!r}, but {name} takes the numbers {listed(wanted)}.")
    prior = Prior(name, {argument: float(arguments[argument]) for argument in wanted if argument in arguments})
    for argument, value in prior.arguments.items():
        if value <= 0 and argument not in _LOCATIONS and (name, argument) != ("Cauchy", "alpha"):
            raise DataError(f"The prior for {key} is {prior}, but {argument} must be above 0.")
    if prior.support[0] >= prior.support[1]:
        raise DataError(f"The prior for {key} is {prior}, but lower must be below upper.")
    return prior


def _parts(given: object, key: str) -> tuple[str, list[float], dict[str, float]]:
    if hasattr(given, "distribution") and hasattr(given, "parameters") and not getattr(given, "transform", None):
        return given.distribution, [], dict(given.parameters)
    try:
        match ast.parse(str(given).strip(), mode="eval").body:
            case ast.Call(func=ast.Name(id=name), args=ordered, keywords=named):
                literal = ast.literal_eval
                return name, list(map(literal, ordered)), {str(k.arg): literal(k.value) for k in named}
    except (AttributeError, SyntaxError, TypeError, ValueError):
        pass
    raise DataError(f"The prior for {key} is {given!r}. Write it as text with plain numbers, such as 'Beta(2, 2)'.")


class Priors:
    """The user's priors by key. It remembers what was asked for, to print that and to catch a key that fits nothing."""

    def __init__(self, given: Mapping[str, object], chosen: Mapping[str, object]) -> None:
        self.given = {key: as_prior(prior, key) for key, prior in given.items()}
        self._chosen = {**chosen, **self.given}
        self._offered: dict[str, None] = {}
        self._used: set[str] = set()

    def has(self, *keys: str) -> bool:
        self._offered.update(dict.fromkeys(keys))
        return any(key in self._chosen for key in keys)

    def get(self, default: str, *keys: str, within: tuple[float, float] = (-inf, inf), shares: bool = False) -> Prior:
        """The prior under the first of ``keys`` that has one."""
        self.has(*keys)
        key = next((key for key in keys if key in self._chosen), "")
        self._used.add(key)
        prior = as_prior(self._chosen.get(key, default), key)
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
            if key not in self._offered:
                raise unknown("prior", key, self._offered, "for this model and its formulas")
            if key not in self._used:
                raise DataError(f"The prior for {key} would have no effect, since other priors take its place.")
