"""A population of chub and its surveys, fish by fish. No likelihood is here."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import DataError, Encounters
from zoo.extend import simulation

from .states import LEVELS, MIGRANT, RESIDENT, SKIPPED

# Table 1.2, by season (summer, winter), strategy, size and sex. It has no survival for skipped migrants.
_SUMMER, _WINTER = [[0.96, 0.95], [0.97, 0.93]], [[0.91, 0.87], [0.94, 0.91]]
PHI = [[[[0.89, 0.83], [0.98, 0.97]], _SUMMER, _SUMMER], [[[0.46, 0.63], [0.57, 0.57]], _WINTER, _WINTER]]
GROWTH = [[[0.61, 0.60], [0.66, 0.63], [0.55, 0.59]], [[0.54, 0.52], [0.55, 0.54], [0.58, 0.53]]]
MIGRATE = [[[0.05, 0.08], [0.11, 0.11]], [[0.86, 0.95], [0.96, 0.94]], [[0.40, 0.41], [0.12, 0.57]]]
RIPE = [[0.039, 0.66], [0.05, 0.66]]


def simulate(
    rng: np.random.Generator,
    *,
    years: int = 11,
    start: int = 12000,
    recruits: int = 4500,
    strategies: Sequence[float] = (0.6, 0.3, 0.1),
    phi: ArrayLike = PHI,
    growth: ArrayLike = GROWTH,
    migrate: ArrayLike = MIGRATE,
    tau: float = 0.325,
    ripe: ArrayLike = RIPE,
    available: ArrayLike = (0.35, 0.25, 0.15, 0.25),
    p: ArrayLike = 0.12,
    recapture: float = -0.3,
    p_array: ArrayLike = 0.4,
    lingers: ArrayLike = 0.15,
    p_mainstem: ArrayLike = 0.1,
    p_antenna: ArrayLike = 0.15,
    tag_loss: float = 0.018,
    yearly_sd: float = 0.3,
) -> Encounters:
    """By default at the estimates of Table 1.2, with detection near that of Appendix B.

    ``start`` fish in the first spring and ``recruits`` in each later one, all small, take the ``strategies`` in these
    shares. Rates have the axes of the model's formulas, such as season, strategy, size and sex; ``p`` is by trip and
    size, ``recapture`` is its change on the logit scale, and ``yearly_sd`` is the SD of every yearly effect.
    """
    n, sd = simulation.whole("years", years, 2), float(yearly_sd and simulation.amounts("yearly_sd", yearly_sd))

    def rates(name: str, value: ArrayLike, *shape: int, effect: np.ndarray | None = None) -> np.ndarray:
        """By year."""
        odds = np.exp(sd * (rng.normal(size=(n, *shape)) if effect is None else effect))
        mean = simulation.probabilities(name, value, n, *shape)
        return mean * odds / (1 + mean * (odds - 1))

    survives = rates("phi", phi, 2, 3, 2, 2, effect=rng.normal(size=(n, 2, 2, 2, 2))[:, :, [0, 1, 1]])
    migrates, stays_on = rates("migrate", migrate, 3, 2, 2), rates("lingers", lingers, 2, 2)
    in_net, in_mainstem_net = rates("p", p, 3, 2), rates("p_mainstem", p_mainstem, 2)
    again = in_net * np.exp(recapture) / (1 + in_net * np.expm1(recapture))
    grows, ripens = simulation.probabilities("growth", growth, 2, 3, 2), simulation.probabilities("ripe", ripe, 2, 2)
    on_array = simulation.probabilities("p_array", p_array, n)
    on_antenna = simulation.probabilities("p_antenna", p_antenna, n, 2)
    shares, visits = (
        simulation.probabilities("strategies", strategies, 3),
        simulation.probabilities("available", available, 2, 2, 4),
    )
    if not np.allclose([shares.sum(), *visits.sum(axis=-1).ravel()], 1):
        raise DataError("strategies must be 3 shares, and available 4, that sum to 1.")
    visits = visits * np.exp(sd * rng.normal(size=(n, 2, 2, 4)) * [1, 1, 1, 0])

    arrival = np.repeat(
        np.arange(n), [simulation.whole("start", start), *[simulation.whole("recruits", recruits, 0)] * (n - 1)]
    )
    total = len(arrival)

    def chance(probability: np.ndarray | float) -> np.ndarray:
        return rng.random(total) < probability

    strategy, sex = rng.choice(3, total, p=shares / shares.sum()), rng.integers(0, 2, total)
    size, alive = 1 * ((arrival == 0) & chance(0.5)), np.zeros(total, bool)
    in_sampled_reach, loss = (
        chance(simulation.probabilities("tau", tau)),
        simulation.probabilities("tag_loss", tag_loss),
    )
    tag, issued, records, census = np.zeros(total, int), 0, [], np.zeros((n, 2, 3, 2, 2), int)

    for year, season in np.ndindex(n, 2):
        alive |= (arrival == year) & (season == 0)
        np.add.at(census[year, season], (strategy[alive], size[alive], sex[alive]), 1)
        resident, migrant = alive & (strategy == RESIDENT), alive & (strategy == MIGRANT)
        found: list[tuple[str, float, np.ndarray]] = []
        if season == 0:
            bounds = visits[year, size, sex].cumsum(axis=1)
            trips = (rng.random(total)[:, None] * bounds[:, -1:] > bounds).sum(axis=1)
            for trip, name in enumerate(("april", "may")):
                there = resident | (migrant & np.isin(trips, (0, trip + 1)))
                first = there & chance(in_net[year, trip, size])
                later = np.where(first, again[year, trip, size], in_net[year, trip, size])
                found += [(name, 1, first), (name, 2, there & chance(later)), (name, 3, there & chance(later))]
            heard = "array", np.nan, migrant & (tag > 0) & chance(on_array[year])
        else:
            there = resident | (migrant & chance(stays_on[year, size, sex]))
            in_reach = alive & ~there & in_sampled_reach
            found += [("fall", np.nan, there & chance(in_net[year, 2, size]))]
            found += [("mainstem", np.nan, in_reach & chance(in_mainstem_net[year, size]))]
            heard = "antenna", np.nan, in_reach & (tag > 0) & chance(on_antenna[year, size])

        new = np.flatnonzero(np.any([fish for _, _, fish in found], axis=0) & (tag == 0))
        tag[new], issued = issued + 1 + np.arange(len(new)), issued + len(new)
        is_ripe = np.where(chance(ripens[size, sex]) & (season == 0), np.array(LEVELS["sex"])[sex], "")
        for survey, number, fish in [*found, heard]:
            handled = (
                {} if survey == heard[0] else {"size": np.array(LEVELS["size"])[size[fish]], "ripe": is_ripe[fish]}
            )
            records.append(
                pd.DataFrame({"tag": tag[fish], "year": year + 1, "survey": survey, "pass": number, **handled})
            )
        tag[new[rng.random(len(new)) < loss]] = 0

        alive &= chance(survives[year, season, strategy, size, sex])
        size = np.where(alive & chance(grows[season, strategy, sex]), 1, size)
        if season == 1:
            otherwise = np.where(strategy == RESIDENT, RESIDENT, SKIPPED)
            strategy = np.where(
                alive, np.where(chance(migrates[year, strategy, size, sex]), MIGRANT, otherwise), strategy
            )

    table = pd.concat(records, ignore_index=True)
    return Encounters(
        records=table.assign(tag=table["tag"].map("F{:06d}".format)),
        truth=_truth(survives, migrates, grows, ripens, visits / visits.sum(axis=-1, keepdims=True), census),
    )


def _truth(
    phi: np.ndarray, migrate: np.ndarray, growth: np.ndarray, ripe: np.ndarray, visits: np.ndarray, census: np.ndarray
) -> dict[str, pd.DataFrame]:
    """Tables labelled as a fit's rows are."""
    group = ("strategy", "size", "sex")
    tables: dict[str, tuple[np.ndarray, *tuple[str, ...]]] = {
        "phi_mean": (np.stack([phi[:, 0].mean(axis=0), phi[:-1, 1].mean(axis=0)]), "season", *group),
        "migrate_mean": (migrate[:-1].mean(axis=0), *group),
        "phi_by_label": (phi, "year", "season", *group),
        "migrate_by_label": (migrate, "year", *group),
        "available_by_label": (visits, "year", "size", "sex", "trips"),
        "growth": (growth, "season", "strategy", "sex"),
        "ripe": (ripe, "size", "sex"),
        "abundance": (census, "year", "season", *group),
        "abundance_strategy": (census.sum(axis=(-2, -1)), "year", "season", "strategy"),
        "abundance_total": (census[:, 1].sum(axis=(1, 2, 3)), "year"),
    }
    truth = {}
    for name, (values, *axes) in tables.items():
        seasons = ("spring", "fall") if name.startswith("abundance") else ("summer", "winter")
        levels: dict[str, Sequence[object]] = {**LEVELS, "season": seasons, "year": range(1, len(census) + 1)}
        index = pd.MultiIndex.from_product([levels[axis] for axis in axes], names=axes)
        truth[name] = pd.Series(np.ravel(values), index, name=name.removesuffix("_by_label")).reset_index()
    is_resident = truth["phi_by_label"]["strategy"] == "resident"
    truth["phi_by_label"].insert(0, "home", np.where(is_resident, *LEVELS["river"]))
    return truth
