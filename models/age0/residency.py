"""Density-dependent residency of age-0 fish (equations 3.9-3.11 of the paper), and July abundance from fall counts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from zoo import Cohorts, DataError
from zoo.extend import (
    Builder,
    Chance,
    Draws,
    Entry,
    Layer,
    Likelihood,
    Option,
    Panel,
    Parameter,
    Tensor,
    Values,
    listed,
    pt,
    simulation,
)

from . import errors
from .curve import LOGIT, Correlated, Independent, true_abundance

GRID = 240  # values of July abundance in a year's reconstruction
RECONSTRUCTED = "reconstructed"
Z = 1.96


def logit_residency(xp: Any, response: str, a: Any, strength: Any, july: Any, centre: float, spread: float) -> Any:
    """``xp`` is numpy or pytensor.tensor. ``strength`` is M, or the effect of density."""
    if response == "type2":  # equation 3.10, gamma = a / (1 + a eta / M), on the logit scale
        return -xp.log((1 - a) / a + july / strength)
    return xp.log(a / (1 - a)) + (strength if response == "logit" else 0) * (july - centre) / spread


def define(b: Builder, data: Cohorts) -> None:
    if reason := unsuited(data):
        raise DataError(reason)
    response, has_july = b.option("response"), np.isfinite(data.abundance)
    fitted, rebuilt = has_july & np.isfinite(data.residency), ~has_july & np.isfinite(data.fall)
    if (alone := ~has_july & np.isfinite(data.residency)).any():
        b.notes.append(f"The residency of {listed(data.year[alone])} is not used: there is no abundance to go with it.")
    if (bare := ~has_july & ~rebuilt).any():
        b.notes.append(f"There is no abundance for {listed(data.year[bare])}: there is no July or fall estimate.")
    a = b.parameter("a", errors.by_year(data).only(fitted | rebuilt))
    strength = pt.as_tensor(0.0) if response == "none" else b.parameter("M" if response == "type2" else "density")
    process_sd = b.parameter("process_sd")
    standard = data.abundance[fitted].mean(), data.abundance[fitted].std(ddof=1) or 1.0

    def expected(july: np.ndarray) -> Tensor:
        return logit_residency(pt, response, a[fitted][:, None], strength, july, *standard)

    def curve(draws: Draws, years: Any, july: np.ndarray) -> np.ndarray:
        return logit_residency(np, response, draws(a, years), draws(strength)[:, None], july, *standard)

    correlation = data.correlated(abundance=fitted, residency=fitted)
    independent, n = errors.is_diagonal(correlation), int(fitted.sum())
    years = (Independent if independent else Correlated)(data, fitted, expected, process_sd)
    columns = [data.year[fitted], years.estimate, years.se, data.residency[fitted], years.error]
    b.observe(
        Likelihood(
            total=years.points.sum(),
            points=lambda draws, part: draws(years.points, part),
            outcomes=np.column_stack([*columns, *errors.correlation_column(correlation, n)]),
            given="yearly residency, given the estimates of abundance",
            sample_size=n,
            name_row=lambda i: data.place(np.flatnonzero(fitted)[i]),
            own_effects=b.own_effects("a", data.year) if independent else (),
        )
    )
    if response == "logit":
        b.notes.append(f"density is the change in logit residency per {standard[1]:.0f} fish above {standard[0]:.0f}.")

    def yearly(draws: Draws, chance: Chance) -> Values:
        sd, abundance = draws(process_sd)[:, None], np.empty((len(draws), len(data.year)))
        abundance[:, fitted] = years.abundance(draws, chance)
        for year in np.flatnonzero(has_july & ~fitted):
            grid, mass = true_abundance(data.abundance[year], data.abundance_se[year], sharpness=4)
            abundance[:, year] = chance.pick(grid, np.tile(np.log(mass), (len(draws), 1)))
        ranks = _ranks(data, rebuilt, chance, sd)
        for i, year in enumerate(np.flatnonzero(rebuilt)):
            grid = np.geomspace(max(bounds[0], data.fall[year] - 6 * data.fall_se[year]), bounds[1], GRID)
            logits = curve(draws, [year], grid)
            log_weights = _log_fall(chance.rng, data.fall[year], data.fall_se[year], grid, logits, sd)
            abundance[:, year] = ranks[i].pick(grid, log_weights + np.log(grid))  # a flat prior, on a log-spaced grid
        gamma = LOGIT.back(curve(draws, np.flatnonzero(fitted), abundance[:, fitted]))
        return {"abundance": abundance[:, has_july | rebuilt], "gamma": gamma}

    def plot(draws: Draws, summary: pd.DataFrame) -> Panel:
        """The years differ in ``a``, so the curve is drawn for the middle one, and for the two extremes."""
        (estimate, se), logits = (years.estimate, years.se), (years.observed + z * years.error for z in (0, -Z, Z))
        middle, lower, upper = map(LOGIT.back, logits)
        grid, by_a = np.linspace(0, (estimate + Z * se).max(), 60), np.median(draws(a)[:, fitted], axis=0)
        order = np.flatnonzero(fitted)[np.argsort(by_a)]
        layers = [Layer(grid, LOGIT.back(curve(draws, [order[n // 2]], grid)), "a middling year", line=True)]
        for year, name in [(order[-1], "highest"), (order[0], "lowest")] if np.ptp(by_a) > 1e-9 else []:
            line = np.median(LOGIT.back(curve(draws, [year], grid)), axis=0)
            layers.append(Layer(grid, line, f"the year of {name} a ({data.year[year]})", line=True))
        across = {"x_lower": (estimate - Z * se).clip(0), "x_upper": estimate + Z * se}
        layers.append(Layer(estimate, middle, "yearly estimates", lower=lower, upper=upper, **across))
        return Panel("Residency and density", "July abundance", "residency", layers, limits=(0, 1))

    bounds = _july_range(b, data, rebuilt)
    shown, known = pd.DataFrame({"time": data.year}), has_july | rebuilt
    notes = {"abundance": np.where(rebuilt, RECONSTRUCTED, "")[known]}
    b.derive(yearly, notes, abundance=shown[known], gamma=shown[fitted])
    b.remark(lambda values: _warn_of_limit(values, data.year[known], rebuilt[known], bounds[1]))
    b.replicate("logit residency", shown[fitted], years.observed, years.replicate, counts=False)
    b.plot(plot, instead_of=["gamma"])


@dataclass(frozen=True)
class _Ranked(Chance):
    """Picks at the quantiles given."""

    ranks: Any = None

    def uniform(self, n: int) -> np.ndarray:
        return self.ranks


def _ranks(data: Cohorts, rebuilt: np.ndarray, chance: Chance, sd: np.ndarray) -> Sequence[Chance]:
    """The chance for each reconstructed year: its quantiles move together as far as the fall counts' errors do.

    A year's spread is that of its count and its process error, which on the log scale is about half of ``sd``.
    """
    correlation, n = data.correlated(fall=rebuilt), int(rebuilt.sum())
    if chance.expected or errors.is_diagonal(correlation):
        return [chance] * n
    from scipy.special import ndtr

    cv = (data.fall_se / data.fall)[rebuilt]
    scores = cv * errors.normal_draws(chance.rng, correlation, len(sd)) + chance.rng.normal(0, sd / 2, (len(sd), n))
    return [_Ranked(chance.rng, ranks=ranks) for ranks in ndtr(scores / np.hypot(cv, sd / 2)).T]


def _log_fall(
    rng: np.random.Generator, fall: float, se: float, july: np.ndarray, logit: np.ndarray, sd: np.ndarray
) -> np.ndarray:
    """The log of an unbiased estimate of the fall count's likelihood, by draw and July abundance.

    Either the process error or the count's error may be much the narrower, so the year's true residency is proposed
    once from each, and the two are weighed by the balance heuristic.
    """
    sd = np.maximum(sd, 1e-6)
    counted = (fall + se * rng.standard_normal(len(july))) / july
    possible = (counted > 0) & (counted < 1)
    counted = np.where(possible, counted, 0.5)
    estimates = []
    for proposal in (logit + sd * rng.standard_normal(len(july)), np.log(counted / (1 - counted))):
        stays = np.clip(1 / (1 + np.exp(-np.clip(proposal, -30, 30))), 1e-13, 1 - 1e-13)
        process = -(((proposal - logit) / sd) ** 2) / 2 - np.log(sd)
        count = -(((fall - july * stays) / se) ** 2) / 2 - np.log(se)
        estimates.append(process + count - np.logaddexp(process, count + np.log(july * stays * (1 - stays))))
    return np.logaddexp(estimates[0], np.where(possible, estimates[1], -np.inf))


def _july_range(b: Builder, data: Cohorts, rebuilt: np.ndarray) -> tuple[float, float]:
    low, high = b.option("july_min"), b.option("july_max")
    for year in np.flatnonzero(rebuilt):
        if not low < high or not low / 10 < data.fall[year] < high:
            problem = f"a fall count of {data.fall[year]:g} doesn't suit July abundances of {low:g} to {high:g}."
            data.refuse(f"{problem} Set july_min and july_max for this river.", int(year))
    return low, high


def _warn_of_limit(values: Values, years: np.ndarray, rebuilt: np.ndarray, limit: float) -> str | None:
    open_ended = rebuilt & (np.quantile(values["abundance"], 0.975, axis=0) > 0.75 * limit)
    if not open_ended.any():
        return None
    return (
        f"In {listed(years[open_ended])} the fall count is near what the nursery can hold, and says little about how "
        f"many there were in July: the upper limit, and in part the estimate, come from july_max = {limit:g}."
    )


def unsuited(data: Cohorts) -> str | None:
    both = (np.isfinite(data.abundance) & np.isfinite(data.residency)).sum()
    return None if both >= 3 else f"At least 3 years need both an abundance and a residency, and {both} have."


def simulate(
    rng: np.random.Generator,
    *,
    a: Any,
    M: float | None = None,
    density: float = 0.0,
    process_sd: float = 0.2,
    years: Any = 21,
    fall_only: int = 0,
    abundance: Any = None,
    cv: float = 0.12,
    residency_error: float = 0.15,
    covariates: pd.DataFrame | None = None,
) -> Cohorts:
    """Type II if ``M`` is given. The first ``fall_only`` years lack July estimates. ``residency_error``: in logits."""
    labels = np.arange(1, simulation.whole("years", years) + 1) if np.isscalar(years) else np.array(years)
    n = len(labels)
    a = simulation.probabilities("a", a, n)
    july = np.exp(rng.uniform(np.log(2300), np.log(38000), n)).round() if abundance is None else abundance
    july = simulation.counts("abundance", july, n, least=1)
    stays = a if M is None else a / (1 + a * july / simulation.amounts("M", M, 1))
    odds = (
        stays
        / (1 - stays)
        * np.exp(density * (july - july.mean()) / (july.std(ddof=1) or 1) + rng.normal(0, process_sd, n))
    )
    fall = np.array([(rng.random(fish) < chance).sum() for fish, chance in zip(july, odds / (1 + odds), strict=True)])
    estimated_odds = odds * np.exp(rng.normal(0, residency_error, n))
    residency = estimated_odds / (1 + estimated_odds)
    surveyed = np.where(np.arange(n) < fall_only, np.nan, 1)
    return Cohorts(
        year=labels,
        abundance=np.abs(rng.normal(july, cv * july)).round().clip(1) * surveyed,
        abundance_se=(cv * july).round().clip(1) * surveyed,
        residency=residency.round(5) * surveyed,
        residency_se=(residency_error * residency * (1 - residency)).round(5) * surveyed,
        fall=np.abs(rng.normal(fall, cv * fall)).round().clip(1),
        fall_se=(cv * fall).round().clip(1),
        covariates=covariates,
        truth={"abundance": july, "fall": fall},
    )


def example() -> tuple[Cohorts, dict[str, Any]]:
    """The paper's years and effect of monsoon; the monsoons, M and the errors are made up."""
    monsoon = np.random.default_rng(0).normal(size=21).round(2)
    design = {"years": range(2000, 2021), "fall_only": 9, "covariates": pd.DataFrame({"monsoon": monsoon})}
    return simulation.run(simulate, 1, a=1 / (1 + np.exp(1.14 * monsoon - 0.5)), M=12000, **design), {"a": "~ monsoon"}


ENTRY = Entry(
    name="residency",
    title="Type-II residency of age-0 fish",
    citation=errors.DZUL + "chapter 3.",
    assumptions=[
        "Each estimate of abundance is normal about the truth, and each of residency is normal on the logit scale.",
        "The years' process errors are independent, and so are the estimates' errors unless correlations are given.",
        "The same curve holds in the years that are reconstructed, where the fall count is the residents.",
    ],
    schema=Cohorts,
    parameters=[
        Parameter("a", "residency at low density; in the other responses, at mean density"),
        Parameter(
            "M", "the most residents that the nursery holds, in type2", "log", prior="Uniform(0, 30000)", typical=1e4
        ),
        Parameter("density", "the effect of one SD of abundance, in the logit response", "identity", typical=0),
        Parameter("process_sd", "the years' scatter about the curve, in logits", "log", prior="HalfNormal(1)"),
    ],
    options=[
        Option("response", "how residency depends on density", "type2", str, ("type2", "logit", "none")),
        Option("july_min", "the least July abundance, in reconstruction", 100, float, bounds=(1, np.inf)),
        Option("july_max", "the greatest July abundance, in reconstruction", 100_000, float, bounds=(1, 1e15)),
    ],
    derived={
        "abundance": "the true July abundance, reconstructed for the years with only a fall estimate",
        "gamma": "the residency that the curve gives each year",
    },
    point="a year given the earlier ones, with its true abundance and process error integrated out",
    define=define,
    simulate=simulate,
    example=example,
    unsuited=unsuited,
)
