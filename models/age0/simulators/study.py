"""A whole study of age-0 fish, shaped like the paper's and made fish by fish. No likelihood is here."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo import Catches, DataError, Rivers
from zoo.extend import simulation

from .fish import FALL, JULY, MAINSTEM, NURSERY, TRIPS, Life, River
from .nets import NONE, Nets, scatter, shifted

LAST_YEAR, DRY_WINTERS, WIDENED = 2020, (2000, 2002, 2006, 2018), 2017
LIFE = Life(
    phi=np.array([[0.93, 0.96, 0.98], [0.9, 0.92, 0.95]]),
    growth=np.array([[0.03, 0.05, 0], [0.35, 0.15, 0]]),
    move=np.array([[0.005, 0.01, 0.03], [0.04, 0.03, 0.03]]),
    initial_loss=0.03,
    mark_loss=np.array([0.005, 0.03]),
)
TAU = (0.33, 0.40)  # before and after the sampled mainstem was widened
SUMMER = Nets(design="summer", nets=12, response=-0.5, initial_loss=0.03, p_seine=0.03, undersized=0.15)
AUTUMN = Nets(design="fall", nets=20, response=-0.5, initial_loss=0.03)
P_NET = {"summer": 0.004, "fall": 0.004}
P_TRIP = np.array([[0.15, 0.2, 0.2], [0.2, 0.3, 0.3]])  # by river and size
TRIP_SD, TURBID, TROUT = 0.2, -0.5, -0.2  # on the logits of capture, of capture, and of survival in the mainstem


@dataclass(frozen=True)
class Study:
    """Simulated data for ``run``, the ``settings`` that suit them, and the ``truth``."""

    summer: Catches
    fall: Catches
    rivers: Rivers
    covariates: pd.DataFrame
    settings: dict[str, dict[str, object]]
    truth: dict[str, object]


def simulate(
    *,
    seed: int | None = None,
    years: int = 21,
    mainstem_years: int = 12,
    marked_years: int = 11,
    july_years: int = 8,
    summer_reaches: int = 15,
    fall_reaches: int = 9,
    recruits: float = 15000,
    no_flood: float = -2.24,
    catfish: float = -0.32,
    egg_predators: float = 0.32,
    recruitment_sd: float = 0.3,
    a: float = 0.7,
    monsoon: float = -1.14,
    M: float = 15000,
    residency_sd: float = 0.2,
) -> Study:
    """A study that ends in 2020, made fish by fish.

    Every year has fall catches. The last ``marked_years`` have marks in them, the last ``mainstem_years`` have trips
    to the mainstem, and the last ``july_years`` have a July trip, which in 2020 misses two thirds of the reaches.
    ``no_flood``, ``catfish`` and ``egg_predators`` are effects on log abundance, and ``monsoon`` is one on logit ``a``.
    """
    rng, n = np.random.default_rng(simulation.checked_seed(seed)), simulation.whole("years", years, 3)
    spans = {"mainstem_years": mainstem_years, "marked_years": marked_years, "july_years": july_years}
    if any(simulation.whole(name, span) > n for name, span in spans.items()) or n > 200:
        raise DataError("years must be at most 200, and no less than mainstem_years, marked_years and july_years.")
    for name, value in {
        "recruits": recruits,
        "recruitment_sd": recruitment_sd,
        "M": M,
        "residency_sd": residency_sd,
    }.items():
        simulation.amounts(name, value)
    labels = np.arange(LAST_YEAR - n + 1, LAST_YEAR + 1)
    table = pd.DataFrame({"year": labels, "no_flood": np.isin(labels, [*DRY_WINTERS, labels[0]]).astype(int)})
    table[["catfish", "egg_predators"]] = rng.normal(size=(n, 2)).round(2)
    table["monsoon"] = rng.uniform(-1, 1, n).round(2)
    effects = {"no_flood": no_flood, "catfish": catfish, "egg_predators": egg_predators}
    logs = table[list(effects)].to_numpy() @ list(effects.values()) + rng.normal(0, recruitment_sd, n)
    hatched = simulation.counts("The July abundance", rng.poisson(recruits * np.exp(logs)), n)
    at_low_density = shifted(simulation.probabilities("a", a), monsoon * table["monsoon"].to_numpy())

    river, nets = River(rng, LIFE, int(labels[0])), _Crews(rng, summer_reaches, fall_reaches)
    river.add(3000, MAINSTEM)
    yearly, trout = [], rng.normal(size=n).round(2)
    for t in range(JULY - 1, 12 * n - 2):
        i, month = t // 12, t % 12 + 1
        year, left = int(labels[i]), n - i
        if (left, month) == (mainstem_years, JULY):
            river.months.clear()
        watched, widened = (-left, month) >= (-mainstem_years, JULY), year >= WIDENED
        turbid = int(rng.random() < 0.3)
        river.begin(year, month, turbid=turbid, trout=trout[i], widened=int(widened))
        if month == JULY:
            river.add(max(hatched[i] - river.among(NURSERY, 0).sum(), 1), NURSERY)
            july = river.among(NURSERY, 0).sum()
            gamma = shifted(at_low_density[i] / (1 + at_low_density[i] * july / M), rng.normal(0, residency_sd))
            # Those that are gone by the fall either died or left, in a ratio that varies among years.
            dies = shifted(0.35, rng.normal(0, 0.3))
            summer = gamma ** (dies / (FALL - JULY)), 1 - gamma ** ((1 - dies) / (FALL - JULY))
            yearly.append({"abundance": july, "residency": gamma, "outmigration": 1 - gamma ** (1 - dies)})
            if left <= july_years:
                nets.in_summer(river, year, turbid)
        if month == FALL:
            yearly[-1]["fall"] = river.among(NURSERY, 0).sum()
        if watched and month in TRIPS[MAINSTEM]:
            river.handle(MAINSTEM, river.catch(MAINSTEM, shifted(P_TRIP[MAINSTEM], rng.normal(0, TRIP_SD))))
        if month in TRIPS[NURSERY]:
            luck = TURBID * turbid + rng.normal(0, TRIP_SD)
            caught = river.catch(NURSERY, shifted(P_TRIP[NURSERY], luck))
            if month >= FALL:
                caught[river.among(NURSERY, 0)] = nets.in_fall(river, year, month, turbid, luck, left <= marked_years)
            if watched:
                river.handle(
                    NURSERY, caught & ((left <= marked_years) | ~river.among(NURSERY, 0)), float(month != FALL)
                )
        phi = np.array([shifted(LIFE.phi[MAINSTEM], TROUT * trout[i]), LIFE.phi[NURSERY]])
        river.live(TAU[widened], summer if JULY <= month < FALL else None, phi)

    truth = {
        "yearly": pd.DataFrame(yearly, pd.Index(labels, name="year")),
        "M": M,
        "a": a,
        "monsoon": monsoon,
        **effects,
    }
    truth |= {"recruits": recruits, "recruitment_sd": recruitment_sd, "residency_sd": residency_sd, "tau": TAU}
    summer_catches, fall_catches = (Catches(hauls=pd.concat(rows), simulated=True) for rows in nets.rows.values())
    return Study(summer_catches, fall_catches, river.data(), table, _settings(river), truth)


class _Crews:
    """The nets in the nursery. A fish's reach is drawn in July, and again in September."""

    def __init__(self, rng: np.random.Generator, summer_reaches: int, fall_reaches: int) -> None:
        self.rng = rng
        self.rows: dict[str, list[pd.DataFrame]] = {"summer": [], "fall": []}
        self.shares = {
            season: np.linspace(1.5, 0.5, simulation.whole(f"{season}_reaches", reaches, 2))
            for season, reaches in (("summer", summer_reaches), ("fall", fall_reaches))
        }

    def in_summer(self, river: River, year: int, turbid: int) -> None:
        reach = scatter(self.rng, river.among(NURSERY, 0).sum(), self.shares["summer"], 0.4)
        reaches = np.arange(len(self.shares["summer"]))
        fished = (year < LAST_YEAR) | (reaches < len(reaches) / 3)
        p = shifted(P_NET["summer"], self.rng.normal(0, TRIP_SD))
        rows, _ = SUMMER.trip(self.rng, reach, np.full(len(reach), NONE), fished, p, True)
        self.rows["summer"].append(rows.assign(year=year))

    def in_fall(self, river: River, year: int, month: int, turbid: int, luck: float, marking: bool) -> np.ndarray:
        age0, fish = river.among(NURSERY, 0), river.fish
        if month == FALL:
            fish["reach"], fish["net_mark"] = scatter(self.rng, len(fish), self.shares["fall"], 0.4), NONE
        mark, fished = fish["net_mark"][age0], np.ones(len(self.shares["fall"]), bool)
        mark[self.rng.random(len(mark)) < LIFE.mark_loss[NURSERY]] = NONE
        rows, caught = AUTUMN.trip(self.rng, fish["reach"][age0], mark, fished, shifted(P_NET["fall"], luck), marking)
        fish["net_mark"][age0] = mark
        self.rows["fall"].append(rows.assign(year=year, trip=month - FALL + 1, turbid=turbid))
        return caught


def _settings(river: River) -> dict[str, dict[str, object]]:
    """The formulas that made the data, and the paper's rates of mark loss and its estimates of tau."""
    if len({month["widened"] for month in river.months[:-1]}) > 1:
        priors = {"tau_coef[Intercept]": "Normal(-0.708, 0.1)", "tau_coef[widened]": "Normal(0.303, 0.07)"}
        tau = "~ widened"
    else:
        tau, priors = "~ 1", {"tau": "LogitNormal(-0.405, 0.11)"}
    # A dozen years say little of this SD, and the default prior's tail reaches years with no survivors or no deaths.
    priors |= {"phi_summer_sd": "HalfNormal(0.5)"}
    losses = {"initial_loss": 0.03, "mainstem_mark_loss": 0.005, "nursery_mark_loss": 0.03}
    formulas = {"phi_mainstem": "~ size + trout", "p_nursery": "~ size + turbid + (1 | time)"}
    return {
        "summer": {"p": "~ time", "initial_loss": 0.03},
        "fall": {"p": "~ turbid + (1 | time:trip)", "initial_loss": 0.03, "mark_loss": 0.03},
        "outmigration": {**formulas, "tau": tau, "priors": priors, **losses},
        "residency": {"a": "~ monsoon"},
        "recruitment": {"recruits": "~ no_flood + catfish + egg_predators"},
    }
