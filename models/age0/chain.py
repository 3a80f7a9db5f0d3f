"""The age-0 chain: from net catches to the drivers of recruitment, each step's fit making the next step's data."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import zoo
from zoo import Catches, Cohorts, DataError, Fit, FitWarning, Rivers
from zoo.extend import LINKS, listed, simulation, unknown

from .residency import RECONSTRUCTED
from .seasons import Calendar

STEPS = {
    "summer": "catch",
    "fall": "catch",
    "outmigration": "outmigration",
    "residency": "residency",
    "recruitment": "recruitment",
}
_SAMPLING = ("draws", "tune", "chains", "cores", "target_accept", "progress")
_TAINTED = "These data come from"
_SCALES = {"abundance": LINKS["log"], "residency": LINKS["logit"], "fall": LINKS["log"]}


def outmigration_data(rivers: Rivers, summer: Fit, fall: Fit, covariates: pd.DataFrame | None = None) -> Rivers:
    """``rivers`` with the abundances of two fits of ``catch``.

    covariates: a table with a column ``year``. It goes with the estimates to the later steps.
    """
    _require(rivers, Rivers, "rivers")
    july, later = _draws(summer, "catch", "abundance"), _draws(fall, "catch", "abundance")
    if summer.data.to_frame().equals(fall.data.to_frame()):
        raise DataError("The summer and the fall fit are of the same catches. Give the fit of each season's own.")
    cohorts = _cohorts([{"abundance": july}, {"fall": later}], _yearly(covariates, rivers.cohorts))
    notes = (*rivers.notes, *_doubts(summer=summer, fall=fall), *_fall_above_july(cohorts))
    simulated = rivers.simulated or summer.data.simulated or fall.data.simulated
    return replace(rivers, cohorts=cohorts, notes=tuple(dict.fromkeys(notes)), simulated=simulated)


def residency_data(fit: Fit, covariates: pd.DataFrame | None = None) -> Cohorts:
    """A fit of ``outmigration`` as each year's July abundance and residency; other years keep their estimates."""
    found = {name: _draws(fit, "outmigration", name) for name in ("abundance", "residency")}
    earlier = fit.data.cohorts
    cohorts = _cohorts([found], _yearly(covariates, earlier), earlier)
    return replace(cohorts, notes=_doubts(outmigration=fit), simulated=fit.data.simulated)


def recruitment_data(fit: Fit, covariates: pd.DataFrame | None = None) -> Cohorts:
    """A fit of ``residency`` as every year's July abundance, the reconstructed years included."""
    draws = _draws(fit, "residency", "abundance")
    rebuilt = _rows(fit, "abundance")["note"].str.contains(RECONSTRUCTED).to_numpy()
    # The next step takes a year's summary as a likelihood of log abundance, so the flat prior on abundance comes off.
    weights = np.where(rebuilt, 1 / draws, 1)
    assert isinstance(fit.data, Cohorts)
    cohorts = _cohorts([{"abundance": draws}], _yearly(covariates, fit.data), weights=weights)
    limits = [note for note in fit.notes if "july_max" in note]
    return replace(cohorts, notes=(*_doubts(residency=fit), *limits), simulated=fit.data.simulated)


def run(
    summer: Catches,
    fall: Catches,
    rivers: Rivers,
    covariates: pd.DataFrame | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    seed: int | None = None,
    out: str | PathLike[str] | None = None,
    **sampling: Any,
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

    def fit(step: str, data: Any) -> Fit:
        fits[step] = zoo.fit(STEPS[step], data, **arguments[step])
        if out is not None:
            fits[step].save(Path(out) / f"{step}.nc")
        return fits[step]

    both = outmigration_data(rivers, fit("summer", summer), fit("fall", fall), covariates)
    _rehearse(summer, fall, both, None, arguments, both.cohorts)
    fit("recruitment", recruitment_data(fit("residency", residency_data(fit("outmigration", both)))))
    return fits


def _rehearse(
    summer: Catches, fall: Catches, rivers: Rivers, covariates: Any, arguments: Mapping[str, Any], known: Any = None
) -> None:
    """Builds every step on stand-in estimates, so that a fault in the last is found before the first is sampled.

    ``known`` is the first step's estimates, once there are any.
    """

    def build(step: str, data: Any) -> Any:
        own = {name: value for name, value in arguments[step].items() if name not in (*_SAMPLING, "seed")}
        try:
            if own.pop("method", "nuts") != "nuts":
                raise DataError("the chain runs on NUTS. For another method, fit and convert the steps one by one.")
            return zoo.build(STEPS[step], data, **own)
        except DataError as error:
            raise DataError(f"In the step {step}: {error}") from None

    def stand_in(**years: Any) -> Cohorts:
        every = np.union1d(summer.year, fall.year)
        values = {"abundance": 1e4 + np.arange(len(every)), "residency": 0.5, "fall": guess}
        given = {name: np.where(np.isin(every, at), values[name], np.nan) for name, at in years.items()}
        given |= {f"{name}_se": value / 10 for name, value in given.items()}
        return Cohorts(year=every, covariates=_for_years(table, every), **given)  # type: ignore[arg-type]

    _require(rivers, Rivers, "rivers")
    build("summer", summer)
    build("fall", fall)
    table = _yearly(covariates, rivers.cohorts)
    guess = arguments["residency"].get("july_min", 100) if known is None else known.fall
    july, later = summer.year, fall.year
    cohorts = stand_in(abundance=july, fall=later)
    build("outmigration", replace(rivers, cohorts=cohorts))
    months = [arguments["outmigration"].get(name, usual) for name, usual in (("july_month", 7), ("fall_month", 9))]
    followed = cohorts.year[Calendar(replace(rivers, cohorts=cohorts), *map(int, months)).followed]
    build("residency", stand_in(abundance=np.union1d(july, followed), residency=followed, fall=later))
    build("recruitment", stand_in(abundance=cohorts.year))


def _require(value: Any, kind: type, name: str) -> None:
    if not isinstance(value, kind):
        raise DataError(f"{name} must be {kind.__name__}, and is {type(value).__name__}.")


def _draws(fit: Fit, model: str, name: str) -> pd.DataFrame:
    """A yearly quantity, with a row for each draw and a column for each year."""
    if not isinstance(fit, Fit) or fit.model != model:
        found = f"a fit of {fit.model}" if isinstance(fit, Fit) else f"a {type(fit).__name__}"
        raise DataError(f"This step needs a fit of {model}, and was given {found}.")
    if fit.method != "nuts":
        raise DataError(f"This fit of {model} is by maximum likelihood, and the next step needs draws. Use NUTS.")
    rows = _rows(fit, name)
    if "time" not in rows or rows["time"].isna().any():
        raise DataError(f"This fit of {model} has no {name} for each year. Leave the formula for {name} at '~ time'.")
    return pd.DataFrame(
        fit.idata["posterior"][name].to_numpy().reshape(-1, len(rows)), columns=rows["time"].astype(int)
    )


def _rows(fit: Fit, name: str) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # each step gives its own warning
        table = fit.summary()
    return table[table["parameter"] == name]


def _cohorts(
    sources: list[dict[str, pd.DataFrame]], covariates: pd.DataFrame, earlier: Cohorts | None = None, weights: Any = 1.0
) -> Cohorts:
    """The means and covariances of the draws' logs, or logits. Sources are independent of each other.

    What ``earlier`` has and the sources lack is kept, with its correlations.
    """
    years = np.unique([year for source in sources for draws in source.values() for year in draws])
    years = years if earlier is None else earlier.year
    estimate, se = np.full((2, 3 * len(years)), np.nan)
    correlation = np.eye(len(se))
    if earlier is not None:
        estimate, se = (np.concatenate([getattr(earlier, name + end) for name in _SCALES]) for end in ("", "_se"))
        correlation = earlier.correlated(**dict.fromkeys(_SCALES, True)).copy()
    for source in sources:
        places, scaled = [], []
        for name, draws in source.items():
            link, at = _SCALES[name], list(_SCALES).index(name) * len(years) + np.searchsorted(years, draws.columns)
            # A year in which nothing was caught has draws of no fish at all.
            values = link.on_arrays(draws.to_numpy().clip(*((1e-9, 1 - 1e-9) if name == "residency" else (0.5, None))))
            if (still := np.ptp(values, axis=0) == 0).any():
                raise DataError(
                    f"The {name} of {listed(draws.columns[still])} is fixed, so it has no error to pass on."
                )
            shares = np.broadcast_to(weights, values.shape)
            mean = np.average(values, axis=0, weights=shares)
            estimate[at] = link.back(mean)
            se[at] = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=shares)) * link.slope(estimate[at])
            places.append(at)
            scaled.append(values)
        at = np.concatenate(places)
        correlation[at], correlation[:, at] = 0, 0
        correlation[np.ix_(at, at)] = np.corrcoef(np.hstack(scaled), rowvar=False)
    columns = {name: values for name, values in zip(_SCALES, estimate.reshape(3, -1), strict=True)}  # noqa: C416
    columns |= {f"{name}_se": values for name, values in zip(_SCALES, se.reshape(3, -1), strict=True)}
    return Cohorts(year=years, correlation=correlation, covariates=_for_years(covariates, years), **columns)  # type: ignore[arg-type]


def _yearly(covariates: Any, earlier: Cohorts | None) -> pd.DataFrame:
    """By year: the covariates that came with the data, and those given now, which replace any of the same name."""
    table = pd.DataFrame() if earlier is None else earlier.covariates.set_axis(earlier.year)
    if covariates is None:
        return table
    _require(covariates, pd.DataFrame, "covariates")
    given = covariates.reset_index() if str(covariates.index.name).lower() == "year" else covariates
    column = next((name for name in given if str(name).strip().lower() == "year"), None)
    if column is None:
        raise DataError(f"The covariates need a column `year`, and have {listed(given.columns)}.")
    years = pd.to_numeric(given[column], errors="coerce")
    if (wrong := (years % 1 != 0) | years.duplicated()).any():
        raise DataError(f"The covariates' year {given[column][wrong].iloc[0]} is no year, or stands twice. Correct it.")
    given = given.drop(columns=column).set_axis(years.astype(int)).rename(columns=str)
    return table.drop(columns=given.columns, errors="ignore").join(given, how="outer") if table.size else given


def _for_years(covariates: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
    """A year with no row has missing values, which a formula that needs them names."""
    if covariates.size and not covariates.index.isin(years).any():
        raise DataError(
            f"The years don't match: the covariates are of {listed(covariates.index)}, and the fish of {listed(years)}."
        )
    return covariates.reindex(years)


def _doubts(**fits: Fit) -> tuple[str, ...]:
    """A step that did not converge taints those after it, and they say so."""
    notes = [note for fit in fits.values() for note in fit.data.notes if note.startswith(_TAINTED)]
    for step, fit in fits.items():
        if not fit.converged:
            notes.append(f"{_TAINTED} the step {step}, which did NOT CONVERGE. Fit it again, and then the later steps.")
            warnings.warn(notes[-1], FitWarning, stacklevel=3)
    return tuple(notes)


def _fall_above_july(cohorts: Cohorts) -> list[str]:
    error = np.hypot(cohorts.fall_se / cohorts.fall, cohorts.abundance_se / cohorts.abundance)
    if not (odd := np.log(cohorts.fall / cohorts.abundance) > 3 * error).any():
        return []
    return [
        f"In {listed(cohorts.year[odd])} there are far more fish in the fall than in July, which the model can't "
        "explain. Check that the two seasons are not swapped, and that they cover the same reaches and sizes."
    ]
