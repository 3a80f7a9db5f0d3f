"""Models' weights, and what they add up to for each term."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from zoo.inference.naming import formulas_of
from zoo.inference.results import Results
from zoo.parameters.formula import parse

KINDS = ("akaike", "stacking")


def akaike(delta: np.ndarray) -> np.ndarray:
    relative = np.exp(-delta / 2)
    return relative / relative.sum()


def stacking(elpd: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The mixture of the models that best predicts the points (Yao et al. 2018). ``elpd`` is points x models."""
    from scipy.optimize import minimize

    density, models = np.exp(elpd - elpd.max(axis=1, keepdims=True)), elpd.shape[1]

    def cost(weights: np.ndarray) -> tuple[float, np.ndarray]:
        # The second term makes the best weights sum to 1 unbidden, so that they need only bounds.
        mixed = density @ weights + 1e-300
        return counts.sum() * weights.sum() - counts @ np.log(mixed), counts.sum() - (counts / mixed) @ density

    options = {"ftol": 1e-15, "gtol": 1e-9}
    found = minimize(cost, np.full(models, 1 / models), jac=True, bounds=[(1e-12, None)] * models, options=options)
    weights = np.where(found.x > 1e-9, found.x, 0.0)
    return weights / weights.sum()


def by_term(fits: Mapping[str, Results], weights: pd.Series) -> pd.DataFrame:
    """For each term of each parameter: the summed weight of the models that have it, and how many do."""
    spelt: dict[tuple[str, frozenset[str]], str] = {}  # so that sex:time is time:sex
    rows = [
        (parameter, spelt.setdefault((parameter, frozenset(factors)), ":".join(factors)), weights[name])
        for name, fit in fits.items()
        for parameter, setting in formulas_of(fit).items()
        for factors in _terms(setting)
    ]
    table = pd.DataFrame(rows, columns=["parameter", "term", "weight"]).astype({"weight": float})
    summed = table.groupby(["parameter", "term"], sort=False)["weight"].agg(weight="sum", models="size")
    return summed.sort_values("weight", ascending=False, kind="stable").reset_index()


def _terms(setting: object) -> Iterator[list[str]]:
    if isinstance(setting, str) and setting != "fixed":
        formula = parse(setting)
        yield from ([factor.text for factor in term] for term in formula.terms)
        yield from ([f"({term.text})"] for term in formula.random)
