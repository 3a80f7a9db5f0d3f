"""The grid that a parameter lives on, and the variables that its formula may use."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import EllipsisType

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.errors import DataError, unknown
from zoo.lazy import Tensor
from zoo.parameters.limits import Limit

type Along = np.ndarray | int | slice | EllipsisType | None  # an index of one axis
type Index = Along | tuple[Along, ...]
type Positions = slice | np.ndarray


@dataclass(frozen=True)
class Variable:
    """Numbers, or a factor's codes, that broadcast to the grid. NaN is a missing value."""

    values: np.ndarray
    levels: tuple[Hashable, ...] | None = None
    moments: tuple[float, float] | None = None  # a covariate's mean and SD in the data

    @staticmethod
    def of(column: ArrayLike, weights: np.ndarray | None = None) -> "Variable":
        if isinstance(column, np.ndarray) and column.dtype == float:
            values = column
        elif pd.api.types.is_numeric_dtype(series := pd.Series(column)):
            values = series.to_numpy(float, na_value=np.nan)
        else:
            return Variable.factor(series)
        known = np.isfinite(values)
        counts = np.ones(known.sum()) if weights is None else weights[known]
        if counts.sum() < 2:
            return Variable(values)
        mean = np.average(values[known], weights=counts)
        sd = np.sqrt(counts @ (values[known] - mean) ** 2 / (counts.sum() - 1))
        # Rounded, so that pooled and expanded rows give the same bits.
        return Variable(values, None, (float(np.round(mean, 10)), float(f"{sd:.10g}")))

    @staticmethod
    def factor(values: ArrayLike, ordered: bool = False) -> "Variable":
        """With ``ordered`` the levels keep the order in which they come."""
        if ordered and isinstance(values, pd.Index) and values.is_unique and not values.hasnans:  # such as occasions
            return Variable(np.arange(len(values), dtype=float), tuple(values.tolist()))
        flat = values if isinstance(values, pd.Series | pd.Index) else np.ravel(values)
        if isinstance(flat, np.ndarray) and flat.dtype.kind not in "if":
            flat = pd.Series(list(flat))  # so that pandas knows dates and text for what they are
        codes, levels = pd.factorize(flat, sort=not ordered)
        return Variable(np.where(codes < 0, np.nan, codes).reshape(np.shape(values)), tuple(levels.tolist()))

    def map(self, function: Callable[[np.ndarray], np.ndarray]) -> "Variable":
        return replace(self, values=function(self.values))

    def __getitem__(self, index: Index) -> "Variable":
        return replace(self, values=self.values[index])

    def at(self, cells: np.ndarray) -> "Variable":
        """In these cells of the flattened grid."""
        return replace(self, values=self.values.ravel()[cells])

    def shown(self) -> pd.Series:
        """The values as users know them."""
        return pd.Series(self.objects(), dtype=object, copy=False)

    def objects(self) -> np.ndarray:
        """The same as a flat array."""
        if self.levels is None:
            return self.values.ravel().astype(object)
        codes = np.where(np.isnan(self.values), -1, self.values).astype(int)
        return np.array([*self.levels, None], object)[codes.ravel()]


@dataclass(frozen=True)
class Cells:
    shape: tuple[int, ...] = ()
    variables: Mapping[str, Variable] = field(default_factory=dict)
    needed: np.ndarray | bool = True  # the cells that the model uses
    withheld: Mapping[str, str] = field(default_factory=dict)  # the names that formulas can't use here, and why
    others: Sequence[str] = ()  # the covariates that no formula asked for
    name_cell: Callable[[tuple[int, ...]], str] | None = None
    # For probabilities that sum to 1 along the last axis: the one that is the rest, and the variables that label them.
    reference: np.ndarray | bool = False
    categories: tuple[str, ...] = ()
    offset: Tensor | None = None  # by cell: the data pin down log(value) + offset, so NUTS does better to sample that
    information: ArrayLike = 0.0  # roughly, 1 / SE squared on the link scale. It only helps random effects to mix
    # By parameter, where its effects of `id` are integrated out: the levels of id x those effects, standard normal
    # values. The first level has them all at 0.
    nodes: Mapping[str, np.ndarray] = field(default_factory=dict)
    rising: Mapping[str, str] = field(default_factory=dict)  # by parameter: a factor whose levels' effects must rise
    remedies: Mapping[str, str] = field(default_factory=dict)  # by covariate: what to do where it is missing
    limit: Limit | None = None  # that another parameter sets
    unit: float = 1.0  # of a rate per unit of time: the interval that its default priors are for

    @property
    def own(self) -> np.ndarray:
        """By cell: it is needed, and is not the rest of other shares."""
        return np.broadcast_to(self.needed, self.shape) & ~np.asarray(self.reference)

    def offers(self, name: str) -> bool:
        return name in self.variables and name not in self.withheld

    def variable(self, name: str, where: str) -> Variable:
        if name in self.withheld:
            raise DataError(f"{name!r} can't be used {where}: {self.withheld[name]}.")
        if name not in self.variables:
            known = [other for other in dict.fromkeys([*self.variables, *self.others]) if other not in self.withheld]
            raise unknown("covariate", name, known, where)
        return self.variables[name].map(lambda values: np.broadcast_to(values, self.shape))

    def only(self, mask: ArrayLike) -> "Cells":
        return replace(self, needed=self.needed & np.asarray(mask))

    def per_time(self, intervals: np.ndarray) -> "Cells":
        """For a rate that is raised to the power of these. Its default priors are then the same in any unit of time."""
        return replace(self, unit=float(f"{intervals[intervals > 0].mean():.3g}") if intervals.any() else 1.0)

    def without(self, reason: str, *names: str) -> "Cells":
        return replace(self, withheld={**self.withheld, **dict.fromkeys(names, reason)})

    def with_covariates(self, covariates: Mapping[str, Variable]) -> "Cells":
        """A covariate that shares a name with another variable is refused where used, not preferred silently."""
        twice = [name for name in covariates if name in self.variables]
        merged = replace(self, variables={**covariates, **self.variables})
        return merged.without("the data have a column of that name, and it has another meaning too. Rename it", *twice)

    def by(self, size: int, /, **variables: Variable) -> "Cells":
        """One more axis, at the end, with its variables."""
        old = {name: variable[..., None] for name, variable in self.variables.items()}
        wider = replace(self, shape=(*self.shape, size), variables=old, needed=np.asarray(self.needed)[..., None])
        return wider.with_covariates(variables)


def over_time(occasions: pd.DataFrame, elapsed: np.ndarray, positions: Positions, unit: str = "occasion") -> Cells:
    """Cells for the occasions at ``positions``, with ``time``, ``Time`` and the occasions' covariates."""
    labels, since = occasions.index[positions], elapsed[positions]
    time = {"time": Variable.factor(labels, ordered=True), "Time": Variable.of(since - since[:1])}
    cells = Cells((len(labels),), time, name_cell=lambda cell: f"{unit} {labels[cell[0]]}")
    return cells.with_covariates({name: Variable.of(column)[positions] for name, column in occasions.items()})


def since_marking(
    cells: Cells, occasions: pd.Index, elapsed: np.ndarray, first: np.ndarray, positions: Positions
) -> Cells:
    """Adds ``cohort`` and ``age``, and their trends, to cells by row and occasion; ``first`` is each row's marking."""
    age = np.round(elapsed[positions] - elapsed[first][:, None], 9)
    ages = age.astype(int) if (age % 1 == 0).all() else age
    cohort = Variable(first[:, None].astype(float), tuple(occasions.tolist()))
    marking = {"cohort": cohort, "Cohort": Variable(elapsed[first][:, None])}
    return cells.with_covariates({**marking, "age": Variable.factor(ages), "Age": Variable(age)})


MARKING = ("cohort", "Cohort", "age", "Age")
