"""Dzul (2021), section 2.4.1: what antennas add to estimates of abundance."""

from itertools import product

import numpy as np

from zoo.models.antennas.multistate import LONG_LIVED, SHORT_LIVED

from .page import Agreement, Run, percent, table, trouble

ESTIMATORS = ("E1", "E2", "E3")
N, DAYS = 1000, 3
GRID = {"p": (0.1, 0.2), "p_antenna": (0.2, 0.6), "marked": (0.1, 0.2, 0.3, 0.4, 0.5)}
REPLICATES = {"closed": 10, "open": 4}
PAPER = {"long-lived": {"E1": 13.6, "E3": 6.7}, "short-lived": {"E1": 9.4, "E3": 5.8}}  # large fish, year 7


def section(run: Run) -> str:
    return f"""\
# Antennas

Dzul (2021, chapter 2) compares three estimators of abundance: E1 from captures alone, E2 with antennas informing the
capture probability, and E3 with tagged and untagged fish estimated apart.

{_closed(run)}
{_open(run)}"""


def expected_relative_se(p: float, p_antenna: float, marked: float, estimator: str) -> float:
    """In a large sample, from the paper's equations 2.1 to 2.6 alone: no code of the zoo's is used."""
    days = np.array(list(product((0, 1), repeat=2 * DAYS)))[1:].reshape(-1, DAYS, 2)
    caught, heard = days[..., 0], days[..., 1]

    def chances(rates: np.ndarray) -> np.ndarray:
        """Of each history, for the untagged and for the tagged."""
        tagged = np.stack([caught.cumsum(axis=1) > caught, np.ones_like(caught, bool)])
        hearing = rates[1] * tagged * (estimator != "E1")
        return (np.where(caught, rates[0], 1 - rates[0]) * np.where(heard, hearing, 1 - hearing)).prod(axis=-1)

    def found(rates: np.ndarray) -> np.ndarray:
        return chances(rates).sum(axis=1) if estimator == "E3" else np.full(2, 1 - (1 - rates[0]) ** DAYS)

    def log_given_seen(rates: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(chances(rates), 1e-300) / chances(rates).sum(axis=1, keepdims=True))

    rates, sizes, steps = np.array([p, p_antenna]), N * np.array([1 - marked, marked]), 1e-6 * np.eye(2)
    scores = np.array([log_given_seen(rates + step) - log_given_seen(rates - step) for step in steps]) / 2e-6
    information = np.einsum("gh,igh,jgh->ij", sizes[:, None] * chances(rates), scores, scores)
    slope = np.array([sizes @ np.log(found(rates + step) / found(rates - step)) for step in steps]) / 2e-6
    return float(np.sqrt(sizes @ (1 / found(rates) - 1) + slope @ np.linalg.pinv(information) @ slope) / N)


def _closed(run: Run) -> str:
    n, fits = REPLICATES["closed"], {name: {"estimator": name, "conditional": True} for name in ESTIMATORS}
    result = run(
        "closed", "closed", truth={"N": N, "occasions": DAYS}, grid=GRID, fit=fits, parameters="N", replicates=n
    )
    summary, rows = result.summary().set_index([*GRID, "fit"]).sort_index(), []
    for scenario in product(*GRID.values()):
        rows.append([*scenario])
        for name in ESTIMATORS:
            ours = summary.loc[*scenario, name]
            rows[-1] += [
                percent(expected_relative_se(*scenario, name)),
                percent(*ours[["relative_se", "relative_se_mcse"]]),
            ]
    relative_se = summary["relative_se"].unstack()
    ordered = ((relative_se["E3"] < relative_se["E2"]) & (relative_se["E2"] < relative_se["E1"])).sum()
    overall = [["paper", "at most 2", "under 1", "at least 95"]]
    for name, each in result.estimates().groupby("fit"):
        error, covered = each["estimate"] / N - 1, (each["lower"] <= N) & (each["upper"] >= N)
        median = percent(error.median(), 1.25 * error.sem())
        overall.append([name, percent(error.mean(), error.sem()), median, percent(covered.mean(), covered.sem())])
    return f"""\
## The closed scenarios

{N} fish on {DAYS} days, of which the share `marked` was tagged before; {n} replicates by maximum likelihood.
{trouble(result)} The paper gives its relative SEs only as a figure, so ours, in percent, stand beside the
large-sample values of its equations 2.1 to 2.6. It finds E3 the most precise and E1 the least, which holds in {ordered}
of our {len(relative_se)} scenarios.

{table([*GRID, *(f"{name}{who}" for name in ESTIMATORS for who in (": equations", ": ours"))], rows)}

Over all the scenarios, in percent:

{table(["", "mean bias", "median bias", "coverage"], overall)}
"""


def _open(run: Run) -> str:
    n, agreement, rows = REPLICATES["open"], Agreement(), []
    base = {"sizes": ["S", "M", "L"], "phi": "~ state", "p": "~ time:state", "chains": 2, "tune": 400, "draws": 500}
    fits = {e: {**base, "estimator": e, **({} if e == "E1" else {"p_antenna": "~ time:state"})} for e in ESTIMATORS}
    for scenario, truth in zip(PAPER, (LONG_LIVED, SHORT_LIVED), strict=True):
        result = run(scenario, "multistate", truth=truth, fit=fits, method="nuts", parameters="abundance", replicates=n)
        summary = result.summary().set_index(["fit", "label"])
        for name in ESTIMATORS:
            by_size = [
                summary.loc[name, f"time=7, state={size}"][["relative_se", "relative_se_mcse"]] for size in "SML"
            ]
            cells, paper = [percent(*ours) for ours in by_size], PAPER[scenario].get(name, "")
            if paper:
                cells[-1] = agreement.ours(paper, *100 * by_size[-1], n, 1)
            each = result.estimates().query("fit == @name")
            covered = each["truth"].between(each["lower"], each["upper"]).groupby(each["replicate"]).mean()
            rows.append([scenario, name, *cells, paper, percent(covered.mean(), covered.sem(), 0)])
    return f"""\
## The open scenarios

The relative SE of abundance in year 7, in percent, from {n} replicates of the paper's 47-parameter model by NUTS. The
paper gives numbers for the large fish; its text has each pair in the wrong order. Coverage is over all years and sizes,
and the paper's is above 95; so few replicates pin down a relative SE, but not a coverage.
{agreement}

{table(["scenario", "estimator", "small", "medium", "large", "large: paper", "coverage"], rows)}
"""
