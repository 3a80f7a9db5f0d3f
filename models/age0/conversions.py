"""Each step's fit as the next step's data, with the errors and their correlations."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo import Cohorts, DataError, Fit, FitWarning, Rivers
from zoo.extend import LINKS, listed

from .recruitment import SHRUNK_SD, SHRUNK_TO
from .residency import RECONSTRUCTED

_TAINTED = "These data come from"
_SCALES = {"abundance": LINKS["log"], "residency": LINKS["logit"], "fall": LINKS["log"]}


def outmigration_data(rivers: Rivers, summer: Fit, fall: Fit, covariates: pd.DataFrame | None = None) -> Rivers:
    """``rivers`` with the abundances of two fits of ``catch``.

    covariates: a table with a column ``year``. It goes with the estimates to the later steps.
    """
    require(rivers, Rivers, "rivers")
    july, later = _draws(summer, "catch", "abundance"), _draws(fall, "catch", "abundance")
    if summer.data.to_frame().equals(fall.data.to_frame()):
        raise DataError("The summer and the fall fit are of the same catches. Give the fit of each season's own.")
    cohorts = _cohorts([{"abundance": july}, {"fall": later}], yearly(covariates, rivers.cohorts))
    notes = (*rivers.notes, *_doubts(summer=summer, fall=fall), *_fall_above_july(cohorts))
    simulated = rivers.simulated or summer.data.simulated or fall.data.simulated
    return replace(rivers, cohorts=cohorts, notes=tuple(dict.fromkeys(notes)), simulated=simulated)


def residency_data(fit: Fit, covariates: pd.DataFrame | None = None, *, counts: bool = True) -> Cohorts:
    """A fit of ``outmigration`` as the data of ``residency``. Years that it did not follow keep their estimates.

    A year with a July trip keeps its July and fall estimates, which measure its residency with no help from the other
    years. A year without has the fit's July abundance, and no part in the curve.

    counts: with False, each year's July abundance and residency are the fit's, as in release 0.1. The fit draws the
        years' survival together, so that weakens the effects on residency.
    """
    july, earlier = _draws(fit, "outmigration", "abundance"), _earlier(fit)
    table, notes = yearly(covariates, earlier), _doubts(outmigration=fit)
    if counts:
        inferred = np.isin(earlier.year, july.columns) & np.isnan(earlier.abundance)
        # Their July abundance was worked out from the fall's, which can't then count again.
        kept = np.where(inferred, np.nan, 1)
        earlier = replace(earlier, fall=earlier.fall * kept, fall_se=earlier.fall_se * kept)
        sources = [{"abundance": july[earlier.year[inferred]]}] if inferred.any() else []
    else:
        sources = [{"abundance": july, "residency": _draws(fit, "outmigration", "residency")}]
        notes += (f"{_TAINTED} a fit that draws the years' survival together, which weakens the effects on residency.",)
    return replace(_cohorts(sources, table, earlier), notes=notes, simulated=fit.data.simulated)


def recruitment_data(fit: Fit, covariates: pd.DataFrame | None = None) -> Cohorts:
    """A fit of ``residency`` as every year's July abundance, the reconstructed years included.

    These are the posterior of the fit's own table. The columns ``abundance_prior`` and ``abundance_prior_sd`` hold the
    spread among years that it was drawn towards, which ``recruitment`` divides out.
    """
    july = _draws(fit, "residency", "abundance")
    table, posterior = yearly(covariates, _earlier(fit)), fit.idata["posterior"]
    if "july" in posterior:
        mean, sd = np.log(posterior["july"].to_numpy()), posterior["july_sd"].to_numpy()
        prior = {SHRUNK_TO: np.exp(mean.mean()), SHRUNK_SD: np.sqrt((sd**2).mean() + mean.var())}
        cohorts = _cohorts([{"abundance": july}], table)
        cohorts = replace(cohorts, covariates=cohorts.covariates.assign(**prior))
    else:  # release 0.1 reconstructed under a flat prior, which these weights take off
        rebuilt = _rows(fit, "abundance")["note"].str.contains(RECONSTRUCTED).to_numpy()
        cohorts = _cohorts([{"abundance": july}], table, weights=np.where(rebuilt, 1 / july, 1))
    limits = [note for note in fit.notes if "no upper limit to the number" in note or "july_m" in note]
    return replace(cohorts, notes=(*_doubts(residency=fit), *limits), simulated=fit.data.simulated)


def _earlier(fit: Fit) -> Cohorts:
    """The yearly estimates that a fit was given."""
    cohorts = fit.data.cohorts if isinstance(fit.data, Rivers) else fit.data
    assert isinstance(cohorts, Cohorts)
    return cohorts


def require(value: object, kind: type, name: str) -> None:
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
    sources: list[dict[str, pd.DataFrame]],
    covariates: pd.DataFrame,
    earlier: Cohorts | None = None,
    weights: np.ndarray | float = 1.0,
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
            values = _on_link_scale(name, draws)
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
    return Cohorts(year=years, correlation=correlation, covariates=for_years(covariates, years), **columns)  # type: ignore[arg-type]


def _on_link_scale(name: str, draws: pd.DataFrame) -> np.ndarray:
    # A year in which nothing was caught has draws of no fish at all.
    least, most = (1e-9, 1 - 1e-9) if name == "residency" else (0.5, np.inf)
    values = _SCALES[name].on_arrays(draws.to_numpy().clip(least, most))
    if (still := np.ptp(values, axis=0) == 0).any():
        raise DataError(f"The {name} of {listed(draws.columns[still])} is fixed, so it has no error to pass on.")
    return values


def yearly(covariates: pd.DataFrame | None, earlier: Cohorts | None) -> pd.DataFrame:
    """By year: the covariates that came with the data, and those given now, which replace any of the same name."""
    table = pd.DataFrame() if earlier is None else earlier.covariates.set_axis(earlier.year)
    if covariates is None:
        return table
    require(covariates, pd.DataFrame, "covariates")
    given = covariates.reset_index() if str(covariates.index.name).lower() == "year" else covariates
    column = next((name for name in given if str(name).strip().lower() == "year"), None)
    if column is None:
        raise DataError(f"The covariates need a column `year`, and have {listed(given.columns)}.")
    years = pd.to_numeric(given[column], errors="coerce")
    if (wrong := (years % 1 != 0) | years.duplicated()).any():
        raise DataError(f"The covariates' year {given[column][wrong].iloc[0]} is no year, or stands twice. Correct it.")
    given = given.drop(columns=column).set_axis(years.astype(int)).rename(columns=str)
    return table.drop(columns=given.columns, errors="ignore").join(given, how="outer") if table.size else given


def for_years(covariates: pd.DataFrame, years: np.ndarray) -> pd.DataFrame:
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
