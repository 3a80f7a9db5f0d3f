"""How much of the answer is the prior's."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from zoo.errors import listed
from zoo.inference import influence
from zoo.inference.results import Results
from zoo.modelling.hooks import NOT_APPLICABLE, PASS, WARN, Check
from zoo.printing import name_rows

OVERLAP = "Prior overlap"
BINS, LARGEST_OVERLAP = 16, 0.7
POWERS, LARGEST_SENSITIVITY = (0.99, 1.01), 0.05  # Kallioinen et al. (2024), as in ArviZ
MOST_OF_ONE = 60  # of a quantity with more values than this, so many are tried, evenly spread
TOO_FEW = "There are too few distinct draws. Sample for longer."
NO_PRIORS = "Maximum likelihood uses no priors."
FIGURES = {"largest": "prior", "largest pull": "pull"}  # each is the greatest in that column


class Row(NamedTuple):
    """Of the summary."""

    quantity: str
    place: int
    label: str
    draws: np.ndarray


def overlap(fit: Results) -> Check:
    """The share of the probability that prior and posterior have in common, over bins of the prior's quantiles."""
    if fit.method == "ml":
        return Check(OVERLAP, NOT_APPLICABLE, NO_PRIORS)
    rows = []
    for name, place, label, posterior in _varying(fit, "parameter", "coefficient"):
        if name in fit.examined.prior_values:
            edges = np.quantile(fit.examined.prior_values[name][:, place], np.arange(1, BINS) / BINS)
            shares = np.bincount(np.searchsorted(edges, posterior), minlength=BINS) / len(posterior)
            rows.append((label, np.minimum(shares, 1 / BINS).sum()))
    if not rows:
        return Check(OVERLAP, NOT_APPLICABLE, "No parameter has a prior to set beside its posterior.")
    table = pd.DataFrame(rows, columns=["value", "overlap"]).sort_values("overlap", ascending=False, ignore_index=True)
    figures, unlearnt = {"largest": table["overlap"][0]}, table["value"][table["overlap"] > LARGEST_OVERLAP]
    if unlearnt.empty:
        return Check(OVERLAP, PASS, "The data have moved every posterior away from its prior.", figures, table)
    message = (
        f"The posterior is still mostly the prior for {listed(unlearnt, 6)}. Don't report these as findings; share "
        "them with other values through the formula, or fix them."
    )
    return Check(OVERLAP, WARN, message, figures, table)


def sensitivity(fit: Results) -> Check:
    """How far each posterior moves when the priors are raised to a power: on the link scale, and as ArviZ does it."""
    name = "Prior sensitivity"
    if fit.method == "ml":
        return Check(name, NOT_APPLICABLE, NO_PRIORS)
    if len(fit.draws) < influence.LEAST_DRAWS:
        return Check(name, NOT_APPLICABLE, TOO_FEW)
    rows = list(_varying(fit, "parameter", "coefficient", "derived"))
    try:
        table = pd.DataFrame({"value": [row.label for row in rows], **_as_arviz(fit, rows), **_on_links(fit, rows)})
    except ValueError:  # no tail to smooth the weights with
        return Check(name, NOT_APPLICABLE, TOO_FEW)
    if "prior" not in table and "pull" not in table:
        return Check(name, NOT_APPLICABLE, "No parameter has a prior that can be made tighter or looser.")

    table["moves"] = table.get("moves", False) | (table.get("prior", 0.0) > LARGEST_SENSITIVITY)
    table = table.sort_values(["moves", "prior" if "prior" in table else "pull"], ascending=False, ignore_index=True)
    moved = table["value"][table.pop("moves")]
    figures = {title: table[column].max() for title, column in FIGURES.items() if column in table}
    table = table.dropna(axis=1, how="all")
    if moved.empty:
        return Check(name, PASS, "No estimate moves much when the priors are made tighter or looser.", figures, table)
    message = (
        f"Making the priors tighter or looser moves {listed(moved, 6)}: the data say little about these, or disagree "
        "with their priors. Fit again with other priors, and report the difference."
    )
    return Check(name, WARN, message, figures, table)


def _as_arviz(fit: Results, rows: list[Row]) -> dict[str, np.ndarray]:
    """Columns of the table; none where the priors are flat on the natural scale."""
    examined = fit.examined
    if not np.ptp(examined.log_prior) > 1e-9:
        return {}
    values = np.array([row.draws for row in rows])
    by_prior, by_likelihood = _moved(values, examined.log_prior), np.full(len(rows), np.nan)
    if (moves := by_prior > LARGEST_SENSITIVITY).any():
        by_likelihood[moves] = _moved(values[moves], examined.draws(examined.builder.loglik))
    return {"prior": by_prior, "likelihood": by_likelihood}


def _on_links(fit: Results, rows: list[Row]) -> dict[str, np.ndarray]:
    """Columns of the table, by the test that marks the summary's rows."""
    values = {quantity.name: fit.posterior(quantity.name) for quantity in fit.examined.evaluator.shown}
    priors, influences = influence.measure(*fit.built, values)
    if not priors:
        return {}
    found = [(influences[row.quantity], row.place) for row in rows]
    return {
        "pull": np.array([abs(each.pull[-1, place]) for each, place in found]),
        "prior's share": np.array([each.share[-1, place] for each, place in found]).clip(0, 1),
        "moves": np.array([each.driven[:, place].any() for each, place in found]),
    }


def _moved(values: np.ndarray, log_density: np.ndarray) -> np.ndarray:
    from arviz_stats.base import array_stats  # it takes seconds to import, and maximum likelihood has no use for it

    weights = [np.exp(array_stats.power_scale_lw(log_density, alpha=power)) for power in POWERS]
    lower, upper = (np.broadcast_to(each / each.sum(), values.shape) for each in weights)
    return array_stats.power_scale_sense(values, lower, upper, *POWERS, chain_axis=None)


def _varying(fit: Results, *roles: str) -> Iterator[Row]:
    for quantity in fit.examined.evaluator.shown:
        if quantity.role in roles:
            values, names = fit.posterior(quantity.name), name_rows(quantity.name, quantity.labels)
            varies = np.flatnonzero(np.isfinite(values).all(axis=0) & (np.ptp(values, axis=0) > 1e-12))
            for place in varies[:: 1 + (len(varies) - 1) // MOST_OF_ONE or 1]:
                yield Row(quantity.name, int(place), names[place], values[:, place])
