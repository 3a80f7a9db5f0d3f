"""Year classes, and estimates of them with errors. No likelihood is here."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import Cohorts
from zoo.extend import simulation, unknown

from ..errors import year_labels
from .nets import shifted

PAPERS_RANGE = (2300, 38000)  # of July abundance


def residency(
    rng: np.random.Generator,
    *,
    a: ArrayLike,
    M: float | None = None,
    density: float = 0.0,
    process_sd: float = 0.2,
    years: ArrayLike = 21,
    fall_only: int = 0,
    abundance: ArrayLike | None = None,
    july: float | None = None,
    july_sd: float = 0.8,
    cv: float = 0.12,
    residency_error: float | None = 0.15,
    covariates: pd.DataFrame | None = None,
    effects: Mapping[str, float] | None = None,
) -> Cohorts:
    """Type II if ``M`` is given. The first ``fall_only`` years lack July estimates. ``residency_error`` is in logits;
    with None there are only the two counts. Given its median ``july``, abundance and its estimates are lognormal.
    Otherwise it is ``abundance``, or spans the paper's range, and the estimates are normal. ``effects`` are those
    of the covariates on logit ``a``."""
    labels = year_labels(years)
    n, lognormal = len(labels), july is not None
    table, a, truth = pd.DataFrame(covariates), simulation.probabilities("a", a, n), dict[str, object]()
    if effects:
        truth["a_coef"] = {"Intercept": np.log(a / (1 - a)).mean(), **effects}
        a = truth["a"] = shifted(a, _predictor(table, effects))
    if july is not None:
        scatter = rng.normal(0, simulation.amounts("july_sd", july_sd), n)
        abundance = np.ceil(simulation.amounts("july", july) * np.exp(scatter))
    elif abundance is None:
        abundance = np.exp(rng.uniform(np.log(PAPERS_RANGE[0]), np.log(PAPERS_RANGE[1]), n)).round()
    hatched = simulation.counts("abundance", abundance, n, least=1)
    surveyed = np.where(np.arange(n) < fall_only, np.nan, 1)
    if july is None:
        july, july_sd = np.exp(np.log(hatched).mean()), np.log(hatched).std()

    stays = a if M is None else a / (1 + a * hatched / simulation.amounts("M", M, 1))
    standardised = (hatched - hatched.mean()) / (hatched.std(ddof=1) or 1)
    curve_odds = stays / (1 - stays) * np.exp(density * standardised)
    odds = curve_odds * np.exp(rng.normal(0, process_sd, n))
    fall = np.array([_staying(rng, fish, chance) for fish, chance in zip(hatched, odds / (1 + odds), strict=True)])

    def estimated(fish: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if lognormal:
            estimate = fish.clip(0.5) * np.exp(rng.normal(0, cv, n))
            return estimate.round(2), (cv * estimate).round(3)
        return np.abs(rng.normal(fish, cv * fish)).round().clip(1), (cv * fish).round().clip(1)

    error = np.nan if residency_error is None else residency_error
    estimated_odds = odds * np.exp(error * rng.standard_normal(n))
    share = estimated_odds / (1 + estimated_odds)
    (in_july, july_se), (in_fall, fall_se) = estimated(hatched), estimated(fall)
    truth["gamma"] = pd.DataFrame({"time": labels, "gamma": curve_odds / (1 + curve_odds)})[fall_only:]
    return Cohorts(
        year=labels,
        abundance=in_july * surveyed,
        abundance_se=july_se * surveyed,
        residency=share.round(5) * surveyed,
        residency_se=(error * share * (1 - share)).round(5) * surveyed,
        fall=in_fall,
        fall_se=fall_se,
        covariates=table,
        truth={"abundance": hatched, "fall": fall, "july": july, "july_sd": july_sd, **truth},
    )


def _predictor(covariates: pd.DataFrame, effects: Mapping[str, float]) -> np.ndarray:
    for name in effects:
        if name not in covariates:
            raise unknown("covariate", name, covariates.columns, "in effects")
    return covariates[list(effects)].to_numpy(float) @ list(effects.values())


def _staying(rng: np.random.Generator, fish: int, chance: float) -> int:
    """Fish by fish, unless there are millions."""
    return int((rng.random(fish) < chance).sum() if fish <= 10**6 else rng.binomial(fish, chance))


def recruitment(
    rng: np.random.Generator,
    *,
    recruits: ArrayLike,
    process_sd: float = 0.4,
    years: ArrayLike = 21,
    cv: ArrayLike = 0.2,
    correlation: float = 0.0,
    covariates: pd.DataFrame | None = None,
    covariate_se: Mapping[str, float] | None = None,
    effects: Mapping[str, float] | None = None,
) -> Cohorts:
    """``recruits`` may be by year. ``covariates`` are the true values; ``covariate_se`` adds errors by name,
    and ``effects`` are theirs on log ``recruits``."""
    labels, table = year_labels(years), pd.DataFrame(covariates)
    n, shared = len(labels), simulation.probabilities("correlation", correlation)
    cv, spread = simulation.amounts("cv", cv, n), simulation.amounts("process_sd", process_sd)
    median, truth = simulation.amounts("recruits", recruits, n), dict[str, object]()
    if effects:
        truth["recruits_coef"] = {"Intercept": np.log(median).mean(), **effects}
    expected = median * np.exp(_predictor(table, effects)) if effects else median
    fish = rng.poisson(expected * np.exp(rng.normal(0, spread, n))).clip(1)
    scores = np.sqrt(shared) * rng.normal() + np.sqrt(1 - shared) * rng.normal(size=n)
    estimate = (fish * np.exp(cv * scores)).round(1)
    for name, se in (covariate_se or {}).items():
        if name not in table:
            raise unknown("covariate", name, table.columns, "in covariate_se")
        measured = rng.normal(table[name], simulation.amounts(name, se)).round(4)
        table = table.assign(**{name: measured, f"{name}_se": se})
    if effects:  # as a fit reports it, at the covariates' measured values
        truth["recruits"] = median * np.exp(_predictor(table, effects))
    return Cohorts(
        year=labels,
        abundance=estimate,
        abundance_se=(cv * estimate).round(2),
        correlation=np.kron(np.eye(3), np.where(np.eye(n), 1, shared)) if shared else np.empty(0),
        covariates=table,
        truth={"abundance": fish, **truth},
    )


def recruitment_as_measured(
    rng: np.random.Generator,
    *,
    recruits: float,
    food: ArrayLike,
    food_se: float,
    effect: float,
    process_sd: float = 0.4,
) -> Cohorts:
    """The measured ``food`` is given and the true is drawn, so that every replicate's fit has the same rows."""
    measured = np.asarray(food, float)
    reliability = 1 - food_se**2 / measured.var(ddof=1)
    true = rng.normal(measured.mean() + reliability * (measured - measured.mean()), food_se * np.sqrt(reliability))
    table, effects = pd.DataFrame({"food": true}), {"food": effect}
    data = recruitment(
        rng, recruits=recruits, process_sd=process_sd, years=len(true), covariates=table, effects=effects
    )
    truth = {**(data.truth or {}), "recruits": recruits * np.exp(effect * measured)}
    return replace(data, covariates=table.assign(food=measured, food_se=food_se), truth=truth)
