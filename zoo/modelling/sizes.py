"""``N``: its row in the summary, the groups that it is asked for, and its part in a full likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.arrays import distinct, first
from zoo.errors import DataError, unknown
from zoo.lazy import Tensor, pm, pt
from zoo.modelling.animals import Animals
from zoo.modelling.builder import ONE_ROW, Builder
from zoo.parameters.cells import Cells, Variable
from zoo.parameters.design import Design
from zoo.parameters.variables import Quantity

MOST_GROUPS = 200


def report_size(b: Builder, total: Tensor, floor: float, typical: float) -> None:
    """Puts ``N`` among the parameters. Its interval is symmetric in the log of what it has above ``floor``."""
    notes = "fixed" if isinstance(b.setting("N"), int | float) else ""
    b.quantities.append(Quantity("N", ONE_ROW, total[None], "log", notes=notes, typical=typical, floor=floor))


@dataclass(frozen=True)
class Groups:
    labels: pd.DataFrame  # a row for each group
    of_class: np.ndarray

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def members(self) -> np.ndarray:
        """Class x group: values by class times this are their sums by group."""
        return np.eye(len(self))[self.of_class]


def groups(animals: Animals, asked_only: bool = True, beside: Sequence[str] = ()) -> Groups:
    """By the columns that N's formula names, or else by the factors of the other formulas; or by both.

    The formula may also have the names ``beside``, which are not columns of the animals.
    """
    asked = {name: _grouping(animals, name) for name in animals.builder.names_used("N") if name not in beside}
    labels, of_class = animals.groups()
    if not asked:
        return Groups(labels, of_class)
    columns = (
        {} if asked_only else {str(name): Variable.factor(labels[name], ordered=True)[of_class] for name in labels}
    )
    columns |= asked
    examples, of_class = distinct([column.values for column in columns.values()], animals.n)
    if len(examples) > MOST_GROUPS:
        raise DataError(f"N's formula makes {len(examples)} groups, and the limit is {MOST_GROUPS}. Name fewer labels.")
    return Groups(pd.DataFrame({name: column[examples].shown() for name, column in columns.items()}), of_class)


def _grouping(animals: Animals, name: str) -> Variable:
    """By class."""
    data = animals.data
    if name not in data.covariates:
        raise unknown("covariate", name, data.covariates.columns, "in the formula for N, which names groups of animals")
    if bad := first(data.covariates[name].isna().to_numpy()):
        data.refuse(f"{name} is missing, and N is asked for by it. Give these animals a label such as 'unknown'.", *bad)
    return Variable.factor(data.covariates[name])[animals.examples]


def number_seen(totals: Tensor, seen: np.ndarray, log_seen: Tensor, members: np.ndarray) -> Tensor:
    """The log-probability that so many of the ``totals`` are seen, less the 1/n! that MARK leaves out.

    totals: by group. seen, log_seen: by class, the animals and their chance. members: class x group.
    Seen or not is a binomial trial, with the harmonic mean of the chances in a group.
    """
    n = seen @ members
    expected = pt.dot(pt.exp(-log_seen) * seen, members)
    missed = pt.dot(pt.expm1(-log_seen) * seen, members) / expected
    orders = pt.gammaln(totals + 1) - pt.gammaln(totals - n + 1)
    return (orders + n * pt.log(n / expected) + (totals - n) * pt.log(pt.maximum(missed, 1e-300))).sum()


def never_caught(b: Builder, labels: pd.DataFrame, seen: np.ndarray) -> Tensor:
    """MARK's f0, for each row of ``labels``: free in each, or log-linear in the formula that is given for N."""
    setting = b.claim("N")
    if not isinstance(setting, str):
        numbers = np.ravel(setting)
        if numbers.dtype.kind not in "if" or numbers.shape != seen.shape or not (seen <= numbers).all():
            raise DataError(f"N can't be {setting}: it needs {len(seen)} numbers, no less than {seen.tolist()}.")
        return pt.as_tensor(numbers - seen.astype(float))
    if "N" in b.settings:
        factors = {str(name): Variable.factor(column, ordered=True) for name, column in labels.items()}
        design = Design("N", setting, [], Cells(seen.shape, factors))
        if design.effects:
            raise DataError("N can't have a random effect.")
        terms, typical = design.matrix[design.index], np.full(len(seen), seen.mean() / 4)
    else:
        terms, typical = np.eye(len(seen)), seen / 4
    f0 = pt.exp(pt.dot(terms, pm.Flat("N_link", shape=terms.shape[1])) + np.log(typical))
    b.quantities.append(Quantity("f0", labels.reset_index(drop=True).astype(object), f0, "log", typical=typical.mean()))
    b.described.append(("N", b.settings.get("N", "free"), "log", "", ""))
    return f0
