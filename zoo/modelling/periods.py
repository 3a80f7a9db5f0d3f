"""Quantities derived from rates by interval: other rates, and survival over a period, such as a nest's to fledging."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from zoo.arrays import distinct
from zoo.errors import DataError, listed
from zoo.lazy import Tensor
from zoo.modelling.animals import Animals
from zoo.modelling.builder import Builder, Values
from zoo.modelling.draws import Chance, Draws
from zoo.parameters.design import Design
from zoo.parameters.extension import Extension, codes, levels
from zoo.parameters.quantities import Quantity

MOST_GROUPS, LONGEST = 200, 20_000


@dataclass(frozen=True)
class Period:
    """From the start of the interval ``start``, counted from 0, for a time ``length``."""

    start: int
    length: float
    ages: Mapping[str, float] = field(default_factory=dict)  # at its start: the model's own that rise with time


def derive_rates(b: Builder, parameters: Sequence[str], rates: Mapping[str, Tensor]) -> None:
    """Adds the ``rates``, which are made cell by cell of the ``parameters``: a row for each combination of those.

    Each is a parameter of the entry that this fit doesn't use. It gets that one's link, and so its kind of interval.
    """
    designs = [b.variables[name].design for name in parameters]
    used = np.flatnonzero(np.all([design.index >= 0 for design in designs], axis=0))
    cells = used[distinct([design.index.ravel()[used] for design in designs], len(used))[0]]
    if not 0 < len(cells) <= MOST_GROUPS:
        return
    labels = pd.DataFrame(index=range(len(cells)))
    for design in designs:
        for name, column in design.labels(cells).items():
            labels[name] = column.where(column.notna(), labels.get(name))
    for name, rate in rates.items():
        link = next(parameter.link for parameter in b.entry.parameters if parameter.name == name)
        b.quantities.append(Quantity(name, labels.astype(object), rate.ravel()[cells], link))


def derive_survival(animals: Animals, name: str, period: Period, /, **labels: object) -> None:
    """Adds the quantity ``name``, by the factors in the formula of ``phi`` and at the means of its other covariates.

    Where it can't be had, a note says why.
    """
    b, made = animals.builder, animals.builder.variables["phi"]
    design = made.design
    steps, lengths = _steps(animals, period)
    try:
        groups, means = _typical(design, steps)
        rows = groups.merge(steps, how="cross").assign(**means)
        cell = _cells_like(design, rows, list(steps))
        coefficients = next((q.tensor for q in made.quantities if q.name == "phi_coef"), None)
        new = Extension.of(design, rows[cell < 0]) if (cell < 0).any() and _can_extend(design, rows) else None
        if (cell < 0).any() and (new is None or coefficients is None or not new.estimable.all()):
            raise DataError("phi has no value for some of that time. Choose another with `start` and `period`.")
    except DataError as error:
        b.notes.append(f"There is no estimate of {name}: {error}")
        return

    def survival(draws: Draws, _: Chance) -> Values:
        phi = np.empty((len(draws), len(rows)))
        if (cell >= 0).any():
            phi[:, cell >= 0] = draws(made.tensor, cell[cell >= 0])
        if new is not None and coefficients is not None:
            phi[:, cell < 0] = made.link.back(draws(coefficients) @ new.matrix.T + new.offset)
        return {name: (phi.reshape(len(draws), len(groups), -1) ** lengths).prod(axis=-1)}

    at_zero = design.random and (new is not None or _other_groups(design, list(steps)))
    notes = [
        f"at the mean {listed(means)}" if means else "",
        "random effects at 0" if at_zero else "",
        "partly outside the data" if new is not None and new.outside.any() else "",
    ]
    b.derive(survival, {name: "; ".join(filter(None, notes))}, **{name: groups.assign(**labels)})


def _steps(animals: Animals, period: Period) -> tuple[pd.DataFrame, np.ndarray]:
    """The variables that change with time, by interval of the period, and the time spent in each.

    Past the study's end the intervals are like its last. Those that the formula can't tell apart are joined.
    """
    data, design = animals.data, animals.builder.variables["phi"].design
    own = data.intervals[period.start :]
    beyond = int(np.ceil(max(period.length - own.sum(), 0) / own[-1] - 1e-9))
    if beyond > LONGEST:
        raise DataError(f"period={period.length:g} is {beyond:,} intervals past the end of the study. Give a shorter.")
    ends = np.cumsum(np.append(own, np.full(beyond, own[-1]))).clip(max=period.length)
    ends = ends[: np.searchsorted(ends, period.length - 1e-9) + 1]
    since, began = np.append(0, ends[:-1]), animals.elapsed[period.start]
    within = data.occasions.iloc[period.start : -1].iloc[: len(since)]
    table = within.assign(time=within.index.astype(object)).reset_index(drop=True).reindex(range(len(since)))
    ages = {"Age": 0.0, "age": 0.0, "Time": began, **period.ages}
    table = table.assign(**{name: np.round(age + since, 9) for name, age in ages.items()})
    table = table.assign(cohort=data.occasions.index[period.start], Cohort=began)

    used = [*design.formula.names, *design.held.names, *(["time"] if design.by_list else [])]
    table = table[[name for name in dict.fromkeys(used) if name in table and name not in animals.covariates]]
    examples, alike = distinct([pd.factorize(table[name])[0] for name in table], len(table))
    return table.iloc[examples], np.bincount(alike, ends - since)


def _typical(design: Design, steps: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, float]]:
    """The groups that the factors make, and the means of the other covariates."""
    fixed = [name for factor in design.formula.fixed_factors for name in factor.names]
    factors, means, needed = {}, {}, design.index >= 0
    for name in dict.fromkeys([*fixed, *design.held.names]):
        if name in steps:
            continue
        variable = design.cells.variable(name, "")[needed]
        is_flag = np.isin(variable.values, (0, 1)).all()
        if variable.levels is not None or is_flag or name not in fixed or levels(design, name) is not None:
            factors[name] = variable
        else:
            means[name] = variable.moments[0] if variable.moments else float(variable.values.mean())
    examples, _ = distinct([factor.values for factor in factors.values()], int(needed.sum()))
    if len(examples) > MOST_GROUPS:
        raise DataError(f"{listed(factors)} make more than {MOST_GROUPS} groups.")
    return pd.DataFrame({name: f[examples].shown() for name, f in factors.items()}, range(len(examples))), means


def _other_groups(design: Design, of_time: list[str]) -> bool:
    """Whether there are random effects that a typical animal has no level of."""
    return any(name not in of_time for term in design.formula.random for name in term.groups)


def _cells_like(design: Design, rows: pd.DataFrame, of_time: list[str]) -> np.ndarray:
    """By row, a flat cell of the parameter that has the same variables, or -1."""
    if _other_groups(design, of_time) or set(design.formula.names) - set(rows):
        return np.full(len(rows), -1)
    cells, keys = np.flatnonzero(design.index >= 0), []
    for name, values in rows.items():
        variable = design.cells.variable(str(name), "").at(cells)
        known = values.notna() if variable.levels is None else values.isin(variable.levels)
        theirs = np.full(len(rows), np.inf)
        theirs[known] = codes(str(name), variable, values[known])
        keys.append(np.append(variable.values, theirs))
    examples, which = distinct(keys, len(cells) + len(rows))
    return np.append(cells, np.full(len(rows), -1))[examples[which[len(cells) :]]]


def _can_extend(design: Design, rows: pd.DataFrame) -> bool:
    """Coefficients say nothing of fixed cells, or of times that have no covariates."""
    fixed = [name for factor in design.formula.fixed_factors for name in factor.names]
    return bool(design.n_free and not design.held.names and rows[fixed].notna().all(axis=None))
