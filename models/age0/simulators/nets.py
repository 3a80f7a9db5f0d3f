"""Netting a nursery, fish by fish. No likelihood is here."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import Catches, DataError
from zoo.extend import simulation, unknown

from ..errors import year_labels

NONE, OURS, OTHER = range(3)  # a fish's mark: this trip's, or that of an earlier trip or the seines


def shifted(p: np.ndarray | float, logits: np.ndarray | float) -> np.ndarray:
    return p * np.exp(logits) / (1 - p + p * np.exp(logits))


def scatter(rng: np.random.Generator, fish: int, shares: np.ndarray, cv: float) -> np.ndarray:
    """Each fish's reach."""
    weights = shares * rng.gamma(cv**-2, cv**2, len(shares)) if cv else shares
    return rng.choice(len(shares), fish, p=weights / weights.sum())


@dataclass(frozen=True, kw_only=True)
class Nets:
    """Summer: two passes of two hauls, with seines between the hauls. Fall: three passes on successive days."""

    design: str
    nets: int
    response: float
    initial_loss: float
    p_seine: float = 0.0
    undersized: float = 0.0

    def trip(
        self,
        rng: np.random.Generator,
        reach: np.ndarray,
        mark: np.ndarray,
        fished: np.ndarray,
        p: np.ndarray,
        marking: bool,
    ) -> tuple[pd.DataFrame, np.ndarray]:
        """The rows for the reaches ``fished``, and which fish the nets caught. ``mark`` is changed as they are."""
        summer, n = self.design == "summer", len(fished)
        small = rng.random(len(reach)) < self.undersized
        mark[mark == OURS] = OTHER
        ever, wary, rows = np.zeros(len(reach), bool), np.zeros(len(reach), bool), []

        def count(which: np.ndarray) -> np.ndarray:
            return np.bincount(reach[which], minlength=n)

        def give(which: np.ndarray, kind: int) -> None:
            mark[which] = np.where(marking & (rng.random(which.sum()) >= self.initial_loss), kind, NONE)

        for pass_, haul in [(1, 1), (1, 2), (2, 1), (2, 2)] if summer else [(1, 1), (2, 1), (3, 1)]:
            if haul == 1:
                effort = rng.integers(round(0.8 * self.nets), round(1.2 * self.nets) + 1, n) * fished
                wary &= not summer
            # The first net that would hold the fish, were there no end of them.
            caught = (rng.geometric(np.where(wary, shifted(p, self.response), p)) <= effort[reach]) & ~small
            row = {"reach": np.arange(n) + 1, "pass": pass_, "haul": haul, "effort": effort}
            row |= {"unmarked": count(caught & (mark == NONE)), "other_mark": count(caught & (mark == OTHER))}
            row["recaptured"] = count(caught & (mark == OURS)) if marking else np.nan
            give(caught & (mark != OURS), OURS)
            ever, wary = ever | caught, wary | caught
            if summer and marking:
                seined = (rng.random(len(reach)) < self.p_seine * (haul == 1)) & fished[reach]
                new = seined & ~small & (mark == NONE)
                row["seined"] = count(new)
                row |= {"small": count(seined & small), "measured": count(seined)} if self.undersized else {}
                give(new, OTHER)
            rows.append(pd.DataFrame(row)[fished])
        return pd.concat(rows), ever


def simulate(
    rng: np.random.Generator,
    *,
    N: ArrayLike,
    p: ArrayLike,
    response: float = 0.0,
    phi: float = 1.0,
    p_seine: float = 0.03,
    undersized: float = 0.0,
    share: ArrayLike | None = None,
    reach_cv: float = 0.4,
    p_sd: float = 0.0,
    design: str = "fall",
    years: ArrayLike = 4,
    unmarked_years: int = 0,
    reaches: int = 9,
    unsampled: int = 0,
    nets: int = 20,
    initial_loss: float = 0.0,
    mark_loss: float = 0.0,
) -> Catches:
    """``N`` and ``p`` may be by year, and ``p_sd`` scatters logit p among trips. The first ``unmarked_years`` have no
    marking, and in the last year ``unsampled`` reaches are left out. Seines and undersized fish are summer's."""
    if design not in ("summer", "fall"):
        raise unknown("design", design, ("summer", "fall"))
    labels = year_labels(years)
    N, p = simulation.amounts("N", N, len(labels)), simulation.probabilities("p", p, len(labels))
    for name in ("phi", "p_seine", "undersized", "initial_loss", "mark_loss"):
        simulation.probabilities(name, locals()[name])
    reaches, summer = simulation.whole("reaches", reaches), design == "summer"
    if not 0 <= unsampled < reaches or not p.all() or reach_cv < 0 or p_sd < 0 or N.max() > 1e8:
        raise DataError("unsampled must be below reaches, N below 1e8, p above 0, and reach_cv and p_sd 0 or more.")
    gear = {"p_seine": p_seine, "undersized": undersized} if summer else {}
    crew = Nets(
        design=design, nets=simulation.whole("nets", nets), response=response, initial_loss=initial_loss, **gear
    )
    shares = simulation.amounts("share", np.linspace(1.5, 0.5, reaches) if share is None else share, reaches)
    shares, tables, numbers, by_trip = shares / shares.sum(), [], [], []
    for i, year in enumerate(labels):
        quality = rng.gamma(reach_cv**-2, reach_cv**2, reaches) if reach_cv and reaches > 1 else 1
        numbers.append(rng.poisson(N[i] * shares * quality))
        reach = np.repeat(np.arange(reaches), numbers[-1])
        mark, fished = np.full(len(reach), NONE), np.arange(reaches) < reaches - unsampled * (year == labels[-1])
        for trip in (1,) if summer else (1, 2):
            chance = shifted(p[i], rng.normal(0, p_sd))
            by_trip.append({"time": year, "trip": trip, "p": chance})
            rows, _ = crew.trip(rng, reach, mark, fished, chance, i >= unmarked_years)
            tables.append(rows.assign(year=year, trip=trip))
            mark[rng.random(len(mark)) < mark_loss] = NONE
            stays = rng.random(len(mark)) < phi
            reach, mark = reach[stays], mark[stays]
    names = np.arange(reaches) + 1
    by_reach = {"time": np.repeat(labels, reaches), "reach": np.tile(names, len(labels))}
    truth: dict[str, object] = {
        "share": pd.DataFrame({"reach": names, "share": shares}),
        "abundance": np.sum(numbers, axis=1),
        "reach_abundance": pd.DataFrame({**by_reach, "reach_abundance": np.ravel(numbers)}),
    }
    if p_sd:
        truth |= {"p": pd.DataFrame(by_trip), "p_coef": {"Intercept": np.log(p / (1 - p)).mean()}}
    return Catches(hauls=pd.concat(tables), truth=truth)
