"""What a model declares, a parameter, and what a fit reports, labelled quantities."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.lazy import Tensor, pm

MOST_REPORTED = 1000  # past this, as with a continuous covariate on every animal, only coefficients are reported
BOUNDARY, CONFOUNDED = "on a boundary", "not estimable"  # maximum likelihood's notes on a quantity's rows
_SUFFIXES = ("coef", "free", "link", "sd", "sigma")  # of a parameter's variables, whose names no axis may have


@dataclass(frozen=True)
class Parameter:
    name: str
    meaning: str
    link: str = "logit"
    default: str | float = "~ 1"
    prior: str = ""  # of each value, where the formula gives it a parameter of its own
    typical: float = 0.5  # where maximum likelihood starts
    first_prior: str = ""  # of shares: the reference's own, where it is unlike the others. They then divide the rest
    effect_sd: float = 0.0  # of the default prior of a covariate's effect, where the usual one is too wide

    @property
    def default_prior(self) -> str:
        return self.prior or {"logit": "Beta(1, 1)", "mlogit": "Dirichlet(1)", "identity": "Normal(0, 2)"}[self.link]

    def over(self, interval: float) -> "Parameter":
        """A probability per unit of time, whose defaults are made to be those of the probability over this interval.

        Uniform for a day's survival, a prior would all but rule out surviving a month.
        """
        if interval == 1 or self.link != "logit":
            return self
        typical = max(0.5 ** (1 / interval), 1e-6) if self.typical == Parameter.typical else self.typical
        return replace(self, prior=self.prior or f"Beta({interval:g}, 1)", typical=typical)

    @property
    def prior_in_words(self) -> str:
        if self.first_prior:
            return f"{self.first_prior} for the first share and {self.default_prior} among the others"
        return self.default_prior


@dataclass(frozen=True)
class Quantity:
    """Rows of the summary."""

    name: str
    labels: pd.DataFrame
    tensor: Tensor | None = None  # None for a derived quantity
    link: str = "identity"
    role: str = "parameter"  # or "coefficient", "contrast" (a coefficient that restates the values) or "derived"
    notes: str | list[str] | np.ndarray = ""  # one, or one for each row
    typical: float = 0.5
    floor: float = 0.0


@dataclass
class Account:
    """What is told of one parameter: its rows in the summary, its priors, and notes."""

    quantities: list[Quantity] = field(default_factory=list)
    described: list[tuple[str, str]] = field(default_factory=list)  # each prior's key, and the prior
    notes: list[str] = field(default_factory=list)
    priors: list[Tensor] = field(default_factory=list)  # the variables that have those priors
    log_sds: dict[Tensor, Tensor] = field(default_factory=dict)  # for maximum likelihood: by random effect, its SD's

    def report(self, quantity: Quantity) -> Tensor:
        """Names it in the current PyMC model too. What is built on the tensor returned follows ``pm.do``."""
        assert quantity.tensor is not None
        place = 0 if quantity.role == "parameter" else len(self.quantities)
        self.quantities.insert(place, quantity)
        if quantity.name in pm.modelcontext(None).named_vars:
            return quantity.tensor
        if dims := add_dims(quantity.name, quantity.labels):
            return pm.Deterministic(quantity.name, quantity.tensor, dims=dims)
        return pm.Deterministic(quantity.name, quantity.tensor[0], dims=()).dimshuffle("x")

    def report_terms(self, name: str, terms: list[str], values: Tensor, role: str = "coefficient") -> Tensor:
        return self.report(Quantity(name, term_labels(terms), values, role=role))

    def with_prior(self, variable: Tensor) -> Tensor:
        self.priors.append(variable)
        return variable


def term_labels(terms: list[str]) -> pd.DataFrame:
    return label_table({"term": terms}, len(terms))


def label_table(columns: Mapping[str, ArrayLike], rows: int) -> pd.DataFrame:
    """Of objects, so that years stay whole numbers beside empty cells."""
    cells = np.empty((rows, len(columns)), object)
    for j, column in enumerate(columns.values()):
        cells[:, j] = column
    return pd.DataFrame(cells, columns=_column_names(tuple(columns)), dtype=object, copy=False)


@cache
def _column_names(names: tuple[str, ...]) -> pd.Index:
    """pandas takes longer over these than over a small table."""
    return pd.Index(names, dtype="str")


def dims_for(name: str, labels: pd.DataFrame) -> dict[str, list[Hashable]]:
    """One labelled axis for a quantity, or none if it is a single unlabelled value."""
    if labels.columns.empty:
        return {} if len(labels) == 1 else {f"{name}_index": list(range(len(labels)))}
    cells = labels.to_numpy(object)
    values, known = cells[:, 0].tolist(), ~pd.isna(cells)
    if cells.shape[1] > 1 or not known.all() or len({type(value) for value in values}) > 1:
        values = [", ".join(map(str, row[mask])) or "other" for row, mask in zip(cells, known, strict=True)]
    elif values and not isinstance(values[0], int | float | str | np.number | np.bool_):
        values = list(map(str, values))  # dates and intervals, which a file can't hold
    axis = re.sub(r"\W+", "_", "_".join([name, *labels.columns]), flags=re.ASCII)
    if axis.removeprefix(f"{name}_") in _SUFFIXES:
        axis += "_level"
    return {axis: values}


def add_dims(name: str, labels: pd.DataFrame) -> tuple[str, ...]:
    """Gives the current PyMC model the quantity's axis."""
    coords = dims_for(name, labels)
    pm.modelcontext(None).add_coords(coords)
    return tuple(coords)


def shape_of(dims: tuple[str, ...]) -> tuple[int, ...]:
    """PyMC takes a variable with dims alone as one that may be resized, and such a model can't go on one tape."""
    return tuple(len(pm.modelcontext(None).coords[dim]) for dim in dims)
