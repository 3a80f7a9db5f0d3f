"""The young fish of a nursery and its mainstem, followed one by one through the months. No likelihood is here."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import Cohorts, DataError, Rivers
from zoo.extend import simulation

from ..errors import year_labels

MAINSTEM, NURSERY = 0, 1
BARE, BATCH, NEW_TAG, TAG = range(4)  # how a fish was last released; BARE also once that mark is lost
FISH = np.dtype([(name, np.int16) for name in ("river", "size", "mark", "month", "state", "reach", "net_mark")])
JULY, FALL = 7, 9
TRIPS = {MAINSTEM: (4, 7, 9), NURSERY: (4, 9, 10)}


@dataclass(frozen=True, kw_only=True)
class Life:
    """Monthly chances, by river and size."""

    phi: np.ndarray
    growth: np.ndarray
    move: np.ndarray
    initial_loss: float
    mark_loss: np.ndarray  # of batch marks, by river


class River:
    """Months are counted from January of the year 0, less ``origin``."""

    def __init__(self, rng: np.random.Generator, life: Life, origin: int) -> None:
        self.rng, self.life, self.origin = rng, life, origin
        self.fish = np.zeros(0, FISH)
        self._pieces: Counter[tuple[int, ...]] = Counter()
        self.settlers = 0  # the juveniles that came to the sampled mainstem in the last month lived
        self.months: list[dict[str, float]] = []

    def add(self, number: int, river: int, size: int = 0) -> None:
        new = np.zeros(number, FISH)
        new["river"], new["size"] = river, size
        self.fish = np.concatenate([self.fish, new])

    def among(self, river: int, size: int | None = None) -> np.ndarray:
        return (self.fish["river"] == river) & (size is None or self.fish["size"] == size)

    def begin(self, year: int, month: int, **covariates: float) -> None:
        self.now = 12 * (year - self.origin) + month - 1
        self.months.append(
            {"year": year, "month": month, "mainstem": 0, "nursery": 0, "unmarked": np.nan, **covariates}
        )

    def catch(self, river: int, p: np.ndarray) -> np.ndarray:
        return self.among(river) & (self.rng.random(len(self.fish)) < p[self.fish["size"]])

    def handle(self, river: int, caught: np.ndarray, tagged_share: float = 0.0) -> None:
        """Reads the marks, and releases. Juveniles get a batch mark, but for ``tagged_share``; the others a tag.

        A large fish is never tagged anew, and is released again only half of the time.
        """
        fish, rng = self.fish[caught], self.rng
        state = 3 * river + fish["size"] + 1
        from_nursery = (fish["mark"] == BATCH) & (fish["state"] > 3)
        known = (fish["mark"] != BARE) & ~(from_nursery & ((river == MAINSTEM) | (self.now - fish["month"] > 1)))
        recaptures = np.column_stack([fish["month"], fish["mark"], fish["state"], state])[known]
        for month, mark, was, now in recaptures.tolist():
            self._pieces[month, mark, was, self.now, now] += 1
            self._pieces[month, mark, was, -1, 0] -= 1
        self.months[-1]["nursery" if river else "mainstem"] = 1
        if river == MAINSTEM:
            self.months[-1]["unmarked"] = (~(known & (fish["state"] <= 3)) & (fish["size"] == 0)).sum()

        has_tag, wants_tag = fish["mark"] >= NEW_TAG, (fish["size"] > 0) | (rng.random(len(fish)) < tagged_share)
        mark = np.select([has_tag, wants_tag], [TAG, NEW_TAG], BATCH)
        mark[(fish["size"] == 2) & (~has_tag | (rng.random(len(fish)) < 0.5))] = BARE
        self._pieces.update((self.now, m, s, -1, 0) for m, s in zip(mark.tolist(), state.tolist(), strict=True) if m)
        mark[~has_tag & (rng.random(len(fish)) < self.life.initial_loss)] = BARE
        fish["mark"], fish["month"], fish["state"] = mark, self.now, state
        self.fish[caught] = fish

    def live(self, tau: float, summer: tuple[float, float] | None = None, phi: np.ndarray | None = None) -> None:
        """One month. ``summer`` is the survival and outmigration of age-0 fish, which then keep to their size."""
        fish, life = self.fish, self.life
        phi, growth, move = (life.phi if phi is None else phi).copy(), life.growth.copy(), life.move.copy()
        if summer:
            phi[NURSERY, 0], move[NURSERY, 0], growth[NURSERY, 0] = *summer, 0

        def happens(chance: np.ndarray | float) -> np.ndarray:
            return self.rng.random(len(fish)) < chance

        alive = happens(phi[fish["river"], fish["size"]])
        fish["mark"][(fish["mark"] == BATCH) & happens(life.mark_loss[fish["river"]])] = BARE
        fish["size"] += happens(growth[fish["river"], fish["size"]])
        moves = happens(move[fish["river"], fish["size"]])
        fish["river"] ^= moves
        out_of_reach = moves & (fish["river"] == MAINSTEM) & ~happens(tau)
        self.settlers = (alive & moves & ~out_of_reach & (fish["river"] == MAINSTEM) & (fish["size"] == 0)).sum()
        self.fish = fish[alive & ~out_of_reach & ((fish["size"] < 2) | (fish["mark"] != BARE))]

    def data(self) -> Rivers:
        table = np.array(sorted((*key, count) for key, count in self._pieces.items() if count)).reshape(-1, 6)
        month, mark, state, again, next_state, count = table.T
        seen = np.where(again >= 0, 1, np.nan)
        pieces = {"year": self.origin + month // 12, "month": month % 12 + 1, "state": state, "count": count}
        pieces |= {"next_year": (self.origin + again // 12) * seen, "next_month": (again % 12 + 1) * seen}
        pieces |= {"next_state": next_state * seen, "mark": np.array(["", "batch", "new_tag", "tag"])[mark]}
        return Rivers(pieces=pd.DataFrame(pieces), months=pd.DataFrame(self.months), simulated=True)


def simulate(
    rng: np.random.Generator,
    *,
    abundance: ArrayLike,
    leave_summer: ArrayLike,
    phi_summer: ArrayLike = 0.9,
    phi_mainstem: ArrayLike = (0.93, 0.96, 0.98),
    phi_nursery: ArrayLike = (0.9, 0.92, 0.95),
    growth_mainstem: ArrayLike = (0.03, 0.05),
    growth_nursery: ArrayLike = (0.35, 0.15),
    leave: ArrayLike = (0.04, 0.03, 0.03),
    back: ArrayLike = (0.005, 0.01, 0.03),
    tau: float = 0.35,
    p_mainstem: ArrayLike = (0.15, 0.2, 0.2),
    p_nursery: ArrayLike = (0.2, 0.3, 0.3),
    initial: int = 3000,
    years: ArrayLike = 4,
    fall_only: int = 0,
    cv: float = 0.1,
    correlation: float = 0.3,
    initial_loss: float = 0.0,
    mainstem_mark_loss: float = 0.0,
    nursery_mark_loss: float = 0.0,
) -> Rivers:
    """From July of the first year to October of the last. ``abundance`` and the summer's rates may be by year, and the
    other rates by size. The mainstem is sampled in April, July and September, and the nursery in April, September and
    October. The first ``fall_only`` years have no July estimate. ``correlation`` is among one season's estimates."""
    labels = year_labels(years)
    n, given = len(labels), locals()
    if (np.diff(labels) != 1).any():
        raise DataError("The years must follow one another.")

    def chances(*names: str, size: int = 3) -> np.ndarray:
        return np.array([simulation.probabilities(name, given[name], size) for name in names])

    life = Life(
        phi=chances("phi_mainstem", "phi_nursery"),
        growth=np.pad(chances("growth_mainstem", "growth_nursery", size=2), [(0, 0), (0, 1)]),
        move=chances("back", "leave"),
        initial_loss=chances("initial_loss", size=1).item(),
        mark_loss=chances("mainstem_mark_loss", "nursery_mark_loss", size=1).ravel(),
    )
    p, summers = chances("p_mainstem", "p_nursery"), chances("phi_summer", "leave_summer", size=n).T
    tau, correlation = chances("tau", "correlation", size=1).ravel()
    hatched = simulation.counts("abundance", abundance, n, least=1)
    river, counts, juveniles = River(rng, life, int(labels[0])), [], []
    immigrants = np.zeros(n)
    river.add(simulation.whole("initial", initial), MAINSTEM)
    for t in range(JULY - 1, 12 * n - 2):
        year, month = t // 12, t % 12 + 1
        river.begin(int(labels[year]), month)
        if month == JULY:
            river.add(max(hatched[year] - river.among(NURSERY, 0).sum(), 0), NURSERY)
        if month in (JULY, FALL):
            counts.append(max(river.among(NURSERY, 0).sum(), 1))
        if month in TRIPS[MAINSTEM]:
            juveniles.append(river.among(MAINSTEM, 0).sum())
        for place in (place for place, months in TRIPS.items() if month in months):
            river.handle(place, river.catch(place, p[place]), tagged_share=float(place == NURSERY and month != FALL))
        river.live(tau, tuple(summers[year]) if JULY <= month < FALL else None)
        if JULY <= month < FALL:
            immigrants[year] += river.settlers

    july, fall = np.reshape(counts, (n, 2)).T
    errors = np.sqrt(correlation) * rng.normal(size=(2, 1)) + np.sqrt(1 - correlation) * rng.normal(size=(2, n))
    first, second = (np.array([july, fall]) * np.exp(simulation.amounts("cv", cv) * errors)).round().clip(1)
    first[: simulation.whole("fall_only", fall_only, 0)] = np.nan
    cohorts = Cohorts(
        year=labels,
        abundance=first,
        abundance_se=(cv * first).round(2),
        fall=second,
        fall_se=(cv * second).round(2),
        correlation=np.kron(np.eye(3), np.where(np.eye(n), 1, correlation)),
    )
    stays = (summers[:, 0] * (1 - summers[:, 1])) ** (FALL - JULY)
    truth: dict[str, object] = {"outmigration": 1 - (1 - summers[:, 1]) ** (FALL - JULY), "residency": stays}
    truth |= {"survival": summers[:, 0] ** (FALL - JULY), "fall": fall, "immigrants": immigrants}
    truth["reach_large"] = _reaching_large(life, labels, summers[:, 0] ** (FALL - JULY))
    trips = [f"{month['year']}-{month['month']:02}" for month in river.months if month["mainstem"]]
    truth["juveniles"] = pd.DataFrame({"time": trips, "juveniles": juveniles})
    for name in ("back", "leave", *(f"{rate}_{place}" for rate in ("phi", "growth", "p") for place in Rivers.RIVERS)):
        by_size = np.broadcast_to(given[name], 2 if name.startswith("growth") else 3)
        truth[name] = pd.DataFrame({"size": Rivers.SIZES[: len(by_size)], name: by_size})
    return replace(river.data(), cohorts=cohorts, truth=truth)


def _reaching_large(life: Life, years: np.ndarray, summer_survival: np.ndarray) -> pd.DataFrame:
    """Each size is a race between growth and death. The few that are still juveniles a year on are not told apart."""
    lives, grows = life.phi[:, :2], life.growth[:, :2]
    by_river = (lives * grows / (1 - lives * (1 - grows))).prod(axis=1)
    chances = {"stays": summer_survival * by_river[NURSERY], "leaves": by_river[MAINSTEM]}
    return pd.concat([pd.DataFrame({"time": years, "strategy": name, "reach_large": x}) for name, x in chances.items()])
