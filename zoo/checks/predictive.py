"""Goodness of fit: the data beside data made anew by the fitted model, cell by cell."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from zoo.checks.risk import RiskSets
from zoo.checks.verdict import FIT, overdispersion, status_of
from zoo.inference.examined import Examined
from zoo.modelling.builder import Builder
from zoo.modelling.chains import Chains
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.hooks import FAIL, NOT_APPLICABLE, PASS, WARN, Check, Tally
from zoo.modelling.paths import Paths
from zoo.printing import name_rows

REPLICATES = 400
NEAR = 1e-3
CELL_COLUMNS = ("observed", "expected", "lower", "upper", "residual")

type Function = Callable[[Draws, Chance], np.ndarray]


@dataclass(frozen=True)
class Source:
    """Tables whose cells are made anew together."""

    tallies: Sequence[Tally]
    function: Function  # all their cells, end to end
    replicates: int = REPLICATES  # to begin with
    advisers: Mapping[str, Callable[[Builder], str]] = field(default_factory=dict)  # by title, for its fixed advice


def checks(examined: Examined) -> tuple[list[Check], Check | None]:
    """A check for each table, and the overdispersion of all the tables of counts together."""
    judged: list[tuple[Check, float, float]] = []
    sources = list(_sources(examined))
    judge = partial(_judge, sum(len(source.tallies) for source in sources))
    for source in sources:
        bounds = np.cumsum([len(tally.observed) for tally in source.tallies])[:-1]
        for replicates in dict.fromkeys([source.replicates, REPLICATES]):  # a few will do, unless an alarm is near
            parts = _simulate(examined, source.function, replicates, source.tallies[0].counts)
            each = list(map(judge, source.tallies, *(np.split(part, bounds, axis=1) for part in parts)))
            if all(check.figures.get("p", 1) > 0.05 for check, _, _ in each):
                break
        for tally, (check, discrepancy, room) in zip(source.tallies, each, strict=True):
            if check.status in (WARN, FAIL):
                adviser = source.advisers.get(tally.title)
                advice = adviser(examined.builder) if adviser else tally.advice
                check = replace(check, message=f"{check.message} {advice}")
            judged.append((check, discrepancy, room))
    if not judged:
        return [Check(FIT, NOT_APPLICABLE, "This model has no way to make its data anew.")], None
    found, discrepancies, by_chance = zip(*judged, strict=True)
    if sum(by_chance) < 2:  # about the degrees of freedom
        return list(found), None
    misfit = any(check.status in (WARN, FAIL) for check, _, room in judged if room)
    figures = {"c-hat": sum(discrepancies) / sum(by_chance)}
    return list(found), overdispersion(WARN if misfit else PASS, "The tables of goodness of fit", figures)


def _sources(examined: Examined) -> Iterator[Source]:
    for part in examined.builder.likelihoods:
        if isinstance(part.process, Paths):
            risk = RiskSets(part.process, examined.some(1))
            if risk.tallies:
                yield Source(risk.tallies, risk.cells, int(np.clip(4e6 / risk.work, 100, REPLICATES)), risk.advisers)
        elif isinstance(chains := part.process, Chains):
            steps = np.arange(len(chains.seen))
            labels = [part.name_row(i) for i in range(len(steps))] if len(part.outcomes) == len(steps) else steps + 1
            tally = Tally("the counts", pd.DataFrame({"count": labels}), chains.seen, chains.replicate)
            yield Source([tally], tally.function)
    for tally in examined.builder.tallies:
        yield Source([tally], tally.function)


def _simulate(examined: Examined, function: Function, n: int, counts: bool) -> tuple[np.ndarray, ...]:
    """By draw: the new data, their means, and the means that the real data are held against."""
    rng = np.random.default_rng(examined.seed)
    draws = examined.some(n)
    if not examined.builder.ml:
        draws = Draws(draws.space, np.resize(draws.points, (n, draws.points.shape[1])))
        expected = function(draws, Chance(rng, expected=True))
        return function(draws, Chance(rng)), expected, expected
    # The normal approximation is wild near a boundary, so it is followed a short way and extended in a straight line.
    optimum = draws.points[:1]
    near = function(Draws(draws.space, optimum + NEAR * (draws.points - optimum)), Chance(rng, expected=True))
    near = np.sqrt(np.maximum(near, 0)) if counts else near
    far = near[0] + (near - near[0]) / NEAR
    new = function(Draws(draws.space, np.repeat(optimum, len(draws), axis=0)), Chance(rng))
    centre = np.broadcast_to(near[0], near.shape)
    return (new, centre**2, np.sign(far) * far**2) if counts else (new, centre, far)


def _judge(
    tests: int, tally: Tally, new: np.ndarray, their_means: np.ndarray, our_means: np.ndarray
) -> tuple[Check, float, float]:
    """Freeman and Tukey's discrepancy for counts, which needs no pooling of small cells; chi-square otherwise.

    With the check come the counts' discrepancy at the best fit, and what chance alone would make it.
    """
    name, observed = f"{FIT}: {tally.title}", tally.observed.astype(float)
    spread = (new - their_means).std(axis=0)
    possible = (their_means.max(axis=0) > 1e-9) | (observed > 0) if tally.counts else spread > 0
    used = np.isfinite(observed) & possible
    if not used.any():
        return Check(name, NOT_APPLICABLE, "The data have no such cells."), 0, 0
    new, their_means, our_means = new[:, used], their_means[:, used], our_means[:, used]
    observed, spread = observed[used], spread[used]

    def scaled(values: np.ndarray) -> np.ndarray:
        return 2 * np.sign(values) * np.sqrt(np.abs(values)) if tally.counts else values / spread

    ours = ((scaled(observed) - scaled(our_means)) ** 2).sum(axis=1)
    theirs = ((scaled(new) - scaled(their_means)) ** 2).sum(axis=1)
    p = float(np.mean(theirs >= ours))
    status = status_of(p * tests)  # so that more views of the same data don't mean more false alarms
    least = float(((scaled(observed) - scaled(our_means).mean(axis=0)) ** 2).sum())
    room = float(theirs.mean() - (ours.mean() - least))  # what chance should leave once the parameters are fitted

    expected = their_means.mean(axis=0)
    lower, upper = np.quantile(new, [0.025, 0.975], axis=0, method="inverted_cdf")
    if tally.counts:
        residual = np.sqrt(observed) + np.sqrt(observed + 1) - np.sqrt(4 * expected + 1)
    else:
        residual = (observed - expected) / spread
    labels = tally.labels[used].rename(columns=lambda n: f"{n}_" if n in CELL_COLUMNS else n)
    columns = tally.observed[used], expected, lower, upper, residual
    table = labels.assign(**dict(zip(CELL_COLUMNS, columns, strict=True))).iloc[np.argsort(-np.abs(residual))]

    figures: dict[str, float] = {"p": p, "cells": len(table), "largest residual": table["residual"].iloc[0]}
    saturated = room <= 0.25 * theirs.mean()
    dispersion = (least, room) if tally.counts and not saturated else (0.0, 0.0)
    if status == PASS and saturated:
        message = "The model has about as many free values as there are cells, so it can hardly fail to fit them."
        return Check(name, NOT_APPLICABLE, message, {"cells": len(table)}, table), 0, 0
    if status == PASS:
        message = "There is no evidence that the data are further from the model than new data made by it."
        return Check(name, PASS, message, figures, table), *dispersion
    worst = table.iloc[0]
    where = name_rows("", table.iloc[:1, : labels.shape[1]])[0].strip("[]")
    message = (
        f"{round(p * len(new))} of {len(new)} data sets made by the model are as far from it as the real one. "
        f"The worst cell is {where or 'the first'}: {worst['observed']:.6g} where {worst['expected']:.4g} is expected."
    )
    return Check(name, status, message, figures, table), *dispersion
