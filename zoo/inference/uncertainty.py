"""What a finished fit can be asked about its errors: profile limits, and the coefficients' covariance."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from zoo.errors import DataError, unknown
from zoo.inference.derived import WIDENED, derived_limits
from zoo.inference.examined import Examined
from zoo.inference.intervals import PROFILED, Intervals
from zoo.inference.results import Results
from zoo.inference.wald import Tangent
from zoo.parameters.links import LINKS
from zoo.parameters.variables import BOUNDARY, CONFOUNDED, Quantity
from zoo.printing import name_rows, spell


def profile(fit: Results, names: Sequence[str]) -> pd.DataFrame:
    """The summary's rows for these quantities, or for all the parameters, with profile-likelihood limits."""
    if fit.method != "ml":
        raise DataError("A profile is of the likelihood's maximum: fit with method='ml'. NUTS's intervals need none.")
    if not fit.converged:
        raise DataError(f"A profile starts from the maximum, and {'; '.join(fit.problems)}.")
    shown = {quantity.name: quantity for quantity in fit.examined.evaluator.shown}
    names = names or [name for name, quantity in shown.items() if quantity.role == "parameter"]
    for name in names:
        if not isinstance(name, str) or name not in shown:
            raise unknown("quantity", name, shown, "to profile")

    blocks = []
    for name in dict.fromkeys(names):
        block = fit.table[fit.table["parameter"] == name].drop(columns="role").reset_index(drop=True)
        for row, (note, lower) in enumerate(zip(block["note"], block["lower"], strict=True)):
            withheld = note == "fixed" or CONFOUNDED in note or (np.isnan(lower) and BOUNDARY not in note)
            infinite = name.endswith("_coef") and BOUNDARY in note  # its one limit is the profile's already
            if withheld or infinite or not (limits := _limits(fit.examined, shown[name], row)):
                continue
            block.loc[row, ["lower", "upper"]] = limits
            block.loc[row, "note"] = "; ".join(part for part in note.split("; ") if part not in (PROFILED, WIDENED))
        blocks.append(block)
    return pd.concat(blocks, ignore_index=True)


def _limits(examined: Examined, quantity: Quantity, row: int) -> tuple[float, float] | None:
    """None for a row that no parameter moves."""
    known = examined.estimability
    if quantity.tensor is None:
        return derived_limits(Intervals(known), quantity, row, examined.seed)
    line = known.tangents[quantity.name]
    boundary = line.on_boundary(known.best)[row]
    if not boundary and line.moves(known.best.flat)[row]:  # a fit saved by release 0.1 may not have marked it
        return np.nan, np.nan
    lower, upper = Intervals(known).limits(line, known.evaluator.values_of(quantity.name), row, boundary)
    low, high = line.natural(np.array([lower.value, upper.value]))
    return low, high


def covariance(fit: Results) -> pd.DataFrame:
    """Of the coefficients, on their link scales. Under maximum likelihood, NaN for those with no standard error."""
    examined = fit.examined
    chosen = list(_coefficients(examined))
    if fit.method == "ml":
        known = examined.estimability
        blocks = [_factors(examined, known.tangents[quantity.name])[rows] for quantity, rows, _ in chosen]
        factors = known.surface.reference.inflation * np.vstack(blocks)  # coefficients x independent errors
    else:
        drawn = [LINKS[q.link].on_arrays(fit.posterior(q.name)[:, rows] - q.floor) for q, rows, _ in chosen]
        factors = np.hstack(drawn).T
        factors = (factors - factors.mean(axis=1, keepdims=True)) / np.sqrt(factors.shape[1] - 1)
    names = [name for _, _, each in chosen for name in each]
    return pd.DataFrame(factors @ factors.T, pd.Index(names, name="coefficient"), names)


def _factors(examined: Examined, line: Tangent) -> np.ndarray:
    known = examined.estimability
    missing = line.moves(known.best.flat) | line.on_boundary(known.best) | known.lost(line.quantity.name)
    errors = np.hstack([line.jacobian @ known.best.root, np.zeros((len(missing), 1))])
    return np.where(missing[:, None], np.nan, errors)


def _coefficients(examined: Examined) -> Iterator[tuple[Quantity, np.ndarray, list[str]]]:
    """Each quantity, a mask of its rows, and their names. A parameter with no coefficients listed gives its values."""
    direct = {q.name: q for q in examined.evaluator.shown if q.tensor is not None}
    for name, quantity in direct.items():
        free = np.broadcast_to(quantity.notes, len(quantity.labels)) != "fixed"
        if f"{name}_coef" in direct or not free.any():
            continue
        if name.endswith("_coef"):
            names = [f"{name}[{spell(term)}]" for term in quantity.labels["term"]]
        elif name in examined.builder.variables and free.sum() == 1 and quantity.link != "mlogit":
            names = [f"{name}_coef[Intercept]"]
        else:
            floor = f" - {quantity.floor:g}" if quantity.floor else ""
            scale = {"identity": "{}", "mlogit": "logit({})"}.get(quantity.link, quantity.link + "({})")
            names = [scale.format(row + floor) for row in name_rows(name, quantity.labels[free])]
        yield quantity, free, names
