"""What may be hidden about an animal: its class in a mixture, its own random effect, or a covariate that is missing.

Each is summed out in the same way. It takes one of a few values, each with a probability, and the animals with each
value make a class of their own. An entry offers them by listing these options and parameters.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from zoo.errors import DataError, listed
from zoo.lazy import Tensor, pt
from zoo.modelling.builder import Builder, Values
from zoo.modelling.entry import Option
from zoo.modelling.hooks import Caution
from zoo.parameters.cells import Cells, Variable
from zoo.parameters.formula import parse
from zoo.parameters.quantities import Parameter

MIXTURE = Option("mixture", "the number of hidden classes, which formulas know as `mixture`", 1, int, bounds=(1, 10))
NODES = Option(
    "nodes",
    "the points on which an animal's own effect, (1 | id), is integrated; by default enough for an SD of 2. "
    "With 0 each animal's effect is sampled",
    None,
    int,
    bounds=(0, 201),
)
MISSING = Option("missing", "the animals' constant covariates whose missing values are summed out", (), list)
CARRY = Option("carry", "the covariates by occasion whose gaps take the animal's last known value", (), list)

PI = Parameter("pi", "each hidden class's share", "mlogit", "~ mixture")
LEVEL_SHARE = Parameter(
    "level_share", "each level's share, for a factor named in `missing`", "mlogit", "~ covariate:level"
)
MEAN_SHIFT = Parameter(
    "mean_shift",
    "for a measurement named in `missing`: its mean less that of the known values, in their SDs",
    "identity",
    "~ covariate",
    typical=0.0,
)
SD_RATIO = Parameter("sd_ratio", "its SD over that of the known values", "log", "~ covariate", "LogNormal(0, 1)", 1.0)

# For a model that is conditional on each first capture. One that counts the unseen can't offer MISSING.
OPTIONS = (MIXTURE, NODES, MISSING, CARRY)
PARAMETERS = (PI, LEVEL_SHARE, MEAN_SHIFT, SD_RATIO)

REACH = 4.5  # of a grid of nodes, in SDs to each side
MOST_OWN_EFFECTS = 2  # the nodes multiply
MEASUREMENT_NODES = np.linspace(-4, 4, 17)
MOST_LEVELS = 50
FEW_VALUES = 5  # a column of numbers with no more than these is summed over like a factor


@dataclass(frozen=True)
class Unknown:
    """One hidden thing."""

    name: str  # as formulas know it
    values: Variable  # by value
    log_chances: Tensor  # by value
    rows: np.ndarray  # by row of the data: whether it is hidden there
    log_known: Tensor | None = None  # by row: the log-probability of the value where it is known, and else 0


@dataclass(frozen=True)
class OwnEffects:
    """The grid on which the animals' own effects are integrated. The first node is where they are all 0."""

    terms: Sequence[tuple[str, int, str]]  # each one's parameter, its place among that parameter's, and its text
    grid: np.ndarray  # node x term: standard normal values
    step: float

    def by_parameter(self) -> dict[str, np.ndarray]:
        owners = np.array([parameter for parameter, _, _ in self.terms])
        return {parameter: self.grid[:, owners == parameter] for parameter in dict.fromkeys(owners.tolist())}

    def unknown(self, rows: int) -> Unknown:
        # The trapezoid rule is very accurate on smooth bells, and unlike Gauss's its nodes are close all along.
        weights = np.exp(-(self.grid**2).sum(axis=1) / 2)
        nodes = Variable.factor(np.arange(len(self.grid)))
        return Unknown("id", nodes, pt.as_tensor(np.log(weights / weights.sum())), np.ones(rows, bool))


def offers(b: Builder, option: Option) -> bool:
    return option in b.entry.options  # not by identity: a worker has a copy of the entry


def chosen(b: Builder, option: Option) -> list[str]:
    return [str(name) for name in b.option(option.name)] if offers(b, option) else []


def mixture(b: Builder, rows: int, is_used: bool) -> Unknown | None:
    classes = b.option(MIXTURE.name) if offers(b, MIXTURE) else 1
    if offers(b, MIXTURE) and is_used and classes == 1:
        raise DataError("A formula uses `mixture`, so say how many hidden classes there are, as in mixture=2.")
    if classes == 1:
        return None
    if not is_used:
        raise DataError(f"With mixture={classes}, say in what the classes differ, as in p='~ mixture'.")
    labels = Variable.factor(range(1, classes + 1))
    cells = Cells((classes,), {"mixture": labels}, reference=np.arange(classes) == 0, categories=("mixture",))
    return Unknown("mixture", labels, pt.log(b.parameter(PI.name, cells)), np.ones(rows, bool))


def own_effects(b: Builder, parameters: Sequence[str], occasions: int) -> OwnEffects | None:
    """None where there are none, or they must be sampled: only plain terms such as ``(1 | id)`` are integrated."""
    if not offers(b, NODES) or b.option(NODES.name) == 0 or (b.defaults == "0.1" and NODES.name not in b.settings):
        return None
    terms = []
    for name in parameters:
        if not isinstance(setting := b.setting(name), str) or "id" not in (formula := parse(setting)).names:
            continue
        own = [term for term in formula.random if "id" in term.groups]
        is_plain = all(term.groups == ("id",) and term.bar == "|" for term in own)
        is_share = any(p.name == name and p.link == "mlogit" for p in b.entry.parameters)
        if is_share or not is_plain or any("id" in factor.names for factor in formula.factors):
            return None
        terms += [(name, place, term.text) for place, term in enumerate(own)]
    if not 0 < len(terms) <= MOST_OWN_EFFECTS:
        return None

    wanted = b.option(NODES.name) or 2 * REACH / (1.4 * _narrowest(2.0, occasions))
    each_side = max(1, int(np.ceil((wanted - 1) / 2)))
    step = REACH / each_side
    outward = step * np.array(sorted(range(-each_side, each_side + 1), key=abs))
    grid = np.array(list(product(outward, repeat=len(terms))))
    effects = OwnEffects(terms, grid[np.linalg.norm(grid, axis=1) <= REACH * 1.001], step)
    b.caution(lambda values: _too_coarse(values, effects, occasions))
    return effects


def _narrowest(sd: float, occasions: int) -> float:
    """The least SD of an animal's standard normal effect given its history: each occasion tells a quarter at most."""
    return 1 / np.sqrt(1 + sd**2 * occasions / 4)


def _too_coarse(values: Values, effects: OwnEffects, occasions: int) -> Iterator[Caution]:
    """With nodes 1.8 SDs apart, the error in a bell's area is half a percent."""
    for parameter, text in {parameter: text for parameter, _, text in effects.terms if text == "1 | id"}.items():
        sd = float(np.median(values[f"{parameter}_sd"], axis=0).max())
        if effects.step > 1.8 * _narrowest(sd, occasions):
            enough = min(2 * int(np.ceil(REACH / (1.4 * _narrowest(sd, occasions)))) + 1, int(NODES.bounds[1]))
            explanation = f"The SD of {parameter}'s ({text}) is too large for the grid that it is integrated on."
            yield Caution(f"{parameter}_sd", True, f"{explanation} Fit again with nodes={enough}.", "too few nodes")


def missing_values(b: Builder, covariates: Mapping[str, Variable], counts: np.ndarray) -> list[Unknown]:
    """From the covariates by row. The known values join the likelihood, and so fit the distribution of the others.

    That is right where whether a value is missing may depend on the animal's history, but not on the value itself.
    """
    for name, variable in covariates.items():
        known = variable.values[~np.isnan(variable.values)]
        if len(np.unique(known)) < 2:
            raise DataError(f"{name} has fewer than two different values, so it has no distribution. Leave it out.")
        if variable.levels is not None and len(variable.levels) > MOST_LEVELS:
            raise DataError(f"{name} has {len(variable.levels)} levels, and {MOST_LEVELS} can be summed over at most.")
    factors = {name: variable for name, variable in covariates.items() if _is_discrete(variable)}
    measurements = {name: variable for name, variable in covariates.items() if name not in factors}
    if covariates:
        gaps = (f"{name} for {counts @ np.isnan(variable.values)}" for name, variable in covariates.items())
        b.notes.append(
            f"Missing values are summed out: {listed(gaps)} of {counts.sum()} animals. That they are missing must not "
            "depend on the values themselves. Give every model that is compared the same `missing`."
        )
    return [*_levels(b, factors), *_measurements(b, measurements, counts)]


def _is_discrete(variable: Variable) -> bool:
    return variable.levels is not None or len(np.unique(variable.values[~np.isnan(variable.values)])) <= FEW_VALUES


def _levels(b: Builder, factors: Mapping[str, Variable]) -> Iterator[Unknown]:
    if not factors:
        return
    taken = [replace(v, values=np.unique(v.values[~np.isnan(v.values)])) for v in factors.values()]
    width = max(len(levels.values) for levels in taken)
    names = np.full((len(taken), width), None, object)
    for row, levels in zip(names, taken, strict=True):
        row[: len(levels.values)] = [
            f"{level:g}" if isinstance(level, float) else str(level) for level in levels.shown()
        ]
    variables = {"covariate": Variable.factor(list(factors), ordered=True)[:, None], "level": Variable.factor(names)}
    cells = Cells(names.shape, variables, pd.notna(names), reference=np.arange(width) == 0)
    shares = b.parameter(LEVEL_SHARE.name, replace(cells, categories=("covariate", "level")))

    for i, ((name, variable), levels) in enumerate(zip(factors.items(), taken, strict=True)):
        log_chances = pt.log(shares[i, : len(levels.values)])
        hidden = np.isnan(variable.values)
        level_of_row = np.searchsorted(levels.values, variable.values)  # a missing value sorts last
        yield Unknown(name, levels, log_chances, hidden, pt.concatenate([log_chances, [0.0]])[level_of_row])


def _measurements(b: Builder, measurements: Mapping[str, Variable], counts: np.ndarray) -> Iterator[Unknown]:
    if not measurements:
        return
    cells = Cells((len(measurements),), {"covariate": Variable.factor(list(measurements), ordered=True)})
    shifts, ratios = b.parameter(MEAN_SHIFT.name, cells), b.parameter(SD_RATIO.name, cells)

    for i, (name, variable) in enumerate(measurements.items()):
        hidden = np.isnan(variable.values)
        known = variable.values[~hidden]
        mean, sd = _moments(known, counts[~hidden])
        # A positive measurement whose normal would reach below 0 is taken as lognormal.
        by_logs = known.min() > 0 and mean + sd * MEASUREMENT_NODES[0] <= 0
        if by_logs:
            known = np.log(known)
            mean, sd = _moments(known, counts[~hidden])
        b.notes.append(f"{name} is taken to be {'lognormal' if by_logs else 'normal'} among the animals.")

        standard = np.zeros(len(hidden))
        standard[~hidden] = (known - mean) / sd
        log_known = (
            -(((standard - shifts[i]) / ratios[i]) ** 2) / 2 - pt.log(ratios[i] * np.sqrt(2 * np.pi))
        ) * ~hidden
        log_weights = -(((MEASUREMENT_NODES - shifts[i]) / ratios[i]) ** 2) / 2
        log_chances = log_weights - pt.log(pt.exp(log_weights).sum())
        nodes = mean + sd * MEASUREMENT_NODES
        yield Unknown(
            name, replace(variable, values=np.exp(nodes) if by_logs else nodes), log_chances, hidden, log_known
        )


def _moments(values: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    mean = np.average(values, weights=counts)
    return float(mean), float(np.sqrt(np.average((values - mean) ** 2, weights=counts)))
