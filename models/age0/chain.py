"""The age-0 chain: from net catches to the drivers of recruitment, each step's fit making the next step's data."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import zoo
from zoo import Catches, Cohorts, DataError, Fit, Rivers
from zoo.extend import simulation, unknown

from .conversions import for_years, outmigration_data, recruitment_data, require, residency_data, yearly
from .seasons import Calendar

STEPS = {
    "summer": "catch",
    "fall": "catch",
    "outmigration": "outmigration",
    "residency": "residency",
    "recruitment": "recruitment",
}
type Settings = Mapping[str, Mapping[str, Any]]  # by step, the arguments of zoo.fit

_SAMPLING = ("draws", "tune", "chains", "cores", "target_accept", "progress")


def run(
    summer: Catches,
    fall: Catches,
    rivers: Rivers,
    covariates: pd.DataFrame | None = None,
    settings: Settings | None = None,
    *,
    seed: int | None = None,
    out: str | PathLike[str] | None = None,
    **sampling: float,
) -> dict[str, Fit]:
    """Fits every step by NUTS, and returns the fits by name: summer, fall, outmigration, residency, recruitment.

    covariates: a table with a column ``year``.
    settings: by step, the arguments of ``zoo.fit``, such as {"residency": {"a": "~ monsoon"}}.
    out: a folder, where each fit is saved as soon as it is made.
    sampling: draws, tune, chains, cores, target_accept and progress, for the steps that don't set their own. The
        SDs of random effects mix slowly, so the defaults here are 2000 draws and a target_accept of 0.95; 0.99 in
        the last two steps, which have few years and cost little.
    """
    for name in settings or {}:
        if name not in STEPS:
            raise unknown("step", name, STEPS, "in settings")
    for name in sampling:
        if name not in _SAMPLING:
            raise unknown("argument", name, _SAMPLING, "for the chain, whose formulas go in `settings`")
    seed, arguments = simulation.checked_seed(seed), {}
    for i, step in enumerate(STEPS):
        usual = {"seed": seed + i, "draws": 2000, "target_accept": 0.99 if i >= 3 else 0.95}
        arguments[step] = {**usual, **sampling, **(settings or {}).get(step, {})}
    arguments["summer"].setdefault("design", "summer")
    arguments["fall"].setdefault("design", "fall")
    _rehearse(summer, fall, rivers, covariates, arguments)
    if out is not None:
        if Path(out).is_file() or any((Path(out) / f"{step}.nc").exists() for step in STEPS):
            raise DataError(f"{out} is a file, or holds the fits of an earlier run. Choose another folder.")
        Path(out).mkdir(parents=True, exist_ok=True)

    fits: dict[str, Fit] = {}

    def fit(step: str, data: Catches | Rivers | Cohorts) -> Fit:
        fits[step] = zoo.fit(STEPS[step], data, **arguments[step])
        if out is not None:
            fits[step].save(Path(out) / f"{step}.nc")
        return fits[step]

    both = outmigration_data(rivers, fit("summer", summer), fit("fall", fall), covariates)
    _rehearse(summer, fall, both, None, arguments, both.cohorts)
    years = residency_data(fit("outmigration", both), counts=not _as_released(arguments))
    fit("recruitment", recruitment_data(fit("residency", years)))
    return fits


def _as_released(arguments: Settings) -> bool:
    """Release 0.1's residency needs the estimates of residency that step 2 made."""
    return str(arguments["residency"].get("defaults")) == "0.1"


def _rehearse(
    summer: Catches,
    fall: Catches,
    rivers: Rivers,
    covariates: pd.DataFrame | None,
    arguments: Settings,
    known: Cohorts | None = None,
) -> None:
    """Builds every step on stand-in estimates, so that a fault in the last is found before the first is sampled.

    ``known`` is the first step's estimates, once there are any.
    """

    def build(step: str, data: Catches | Rivers | Cohorts) -> None:
        own = {name: value for name, value in arguments[step].items() if name not in (*_SAMPLING, "seed")}
        try:
            if own.pop("method", "nuts") != "nuts":
                raise DataError("the chain runs on NUTS. For another method, fit and convert the steps one by one.")
            zoo.build(STEPS[step], data, **own)
        except DataError as error:
            raise DataError(f"In the step {step}: {error}") from None

    def stand_in(**years: np.ndarray) -> Cohorts:
        every = np.union1d(summer.year, fall.year)
        values = {"abundance": 1e4 + np.arange(len(every)), "residency": 0.5, "fall": guess}
        given = {name: np.where(np.isin(every, at), values[name], np.nan) for name, at in years.items()}
        given |= {f"{name}_se": value / 10 for name, value in given.items()}
        return Cohorts(year=every, covariates=for_years(table, every), **given)  # type: ignore[arg-type]

    require(rivers, Rivers, "rivers")
    build("summer", summer)
    build("fall", fall)
    table = yearly(covariates, rivers.cohorts)
    least, most = (arguments["residency"].get(name) for name in ("july_min", "july_max"))
    guess = (least or min(100, (most or np.inf) / 2)) if known is None else known.fall
    july, later = summer.year, fall.year
    cohorts = stand_in(abundance=july, fall=later)
    build("outmigration", replace(rivers, cohorts=cohorts))
    months = [arguments["outmigration"].get(name, usual) for name, usual in (("july_month", 7), ("fall_month", 9))]
    followed = cohorts.year[Calendar(replace(rivers, cohorts=cohorts), *map(int, months)).followed]
    if _as_released(arguments):
        measures = {"residency": followed, "fall": later}
    else:
        measures = {"fall": np.setdiff1d(later, np.setdiff1d(followed, july))}
    build("residency", stand_in(abundance=np.union1d(july, followed), **measures))
    build("recruitment", stand_in(abundance=cohorts.year))
