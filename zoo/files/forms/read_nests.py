"""Tables of nests: when each was found, last present and last checked, and its fate."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.files.forms import watching
from zoo.files.forms.form import Form
from zoo.files.tables.table import Table
from zoo.schemas.fates import AGE_FOUND, AGE_ON_DAY_1, Nests
from zoo.schemas.occasions import Occasions, occasion_table

_DAYS = (
    ("first_found", "found", "date_found", "day_found", "found_date"),
    ("last_present", "last_active", "last_alive", "last_seen_active"),
    ("last_checked", "last_check", "last_visit", "last_visited"),
)
_YEAR = 366


def is_nests(keys: set[str]) -> bool:
    bare = {key.replace("_", "") for key in keys}
    return sum(any(name.replace("_", "") in bare for name in names) for names in _DAYS[1:]) == 2


def from_table(table: Table, occasions: Occasions | None = None, how: Mapping[str, str] | None = None) -> Nests:
    table.check_rows()
    columns, fate = [table.column(*names) for names in _DAYS], table.column("fate", "outcome")
    count, name = table.find("freq"), table.find("id", "nest", "nest_id", "nest_no", "nest_number")
    days, dated = watching.days(table, columns)
    failed = watching.died(table, fate, how, ("hatched", "failed"))
    ages = {
        found: ours
        for ours, key in ((AGE_ON_DAY_1, "age_day1"), (AGE_FOUND, "age_found"))
        if (found := table.find(key))
    }
    covariates = table.covariates([*columns, fate, count, name]).rename(columns=ages)
    if dated:
        days, covariates = _numbered(table, days, columns, covariates)
    counts = table.numbers(count, whole=True) if count else np.ones(len(table))
    ids = table.columns[name].series().to_numpy() if name else None
    return assemble(table, days, failed, counts, covariates, ids, occasions)


def assemble(
    table: Table,
    days: np.ndarray,
    failed: np.ndarray,
    counts: np.ndarray,
    covariates: pd.DataFrame,
    ids: np.ndarray | None = None,
    occasions: Occasions | None = None,
) -> Nests:
    """``days`` has three rows: found, last present and last checked."""
    rows = np.flatnonzero(counts)
    found, present, checked = days[:, rows]
    if late := (~failed[rows] & (checked > present)).sum():
        table.notes.append(
            f"{late} nests that didn't fail were last checked after they were last present. The days between are not "
            "counted; for a nest that hatched, give the day of hatching as both."
        )
    if idle := (~failed[rows] & (present == found)).sum():
        table.notes.append(f"{idle} nests were not watched for as long as a day, and add nothing.")
    if {AGE_FOUND, AGE_ON_DAY_1} <= set(covariates):
        ages = covariates[[AGE_FOUND, AGE_ON_DAY_1]].apply(pd.to_numeric, errors="coerce").to_numpy(float)
        if differ := (np.abs(ages[:, 0] - (ages[:, 1] + days[0] - 1)) > 0.5).sum():
            table.notes.append(f"For {differ} nests {AGE_FOUND} disagrees with {AGE_ON_DAY_1}, which is the one used.")
    return Nests(
        found=found,
        last_present=present,
        last_checked=checked,
        failed=failed[rows],
        counts=counts[rows],
        covariates=covariates.iloc[rows],
        ids=() if ids is None else tuple(ids[rows]),
        occasions=_by_day(table, occasions, int(days.max(initial=0)) - 1),
        **table.origin(rows),
    )


def _by_day(table: Table, occasions: Occasions | None, needed: int) -> pd.DataFrame:
    given = occasion_table(occasions)
    if occasions is not None and len(given) < needed:
        table.refuse(f"`occasions` has {len(given)} rows, but nests were watched to day {needed + 1}. Give one a day.")
    return given


def _numbered(
    table: Table, days: np.ndarray, columns: list[str], covariates: pd.DataFrame
) -> tuple[np.ndarray, pd.DataFrame]:
    """Dates as days of the season, from 1. Seasons of several years are laid over each other."""
    if bad := first(np.diff(days, axis=0).T < 0):
        earlier, later = (f"{name} is {table.columns[name][bad[0]]}" for name in columns[bad[1] : bad[1] + 2])
        table.refuse(f"{earlier}, but {later}, which is before that. Correct one of the two.", bad[0])
    if AGE_ON_DAY_1 in covariates:
        if AGE_FOUND not in covariates:
            table.refuse(f"with dates there is no day 1 for {AGE_ON_DAY_1}. Give the age when found, as {AGE_FOUND}.")
        table.notes.append(f"{AGE_ON_DAY_1} is not used, since the days are dates: {AGE_FOUND} gives the ages.")
        covariates = covariates.drop(columns=AGE_ON_DAY_1)
    found = pd.DatetimeIndex(days[0].astype("M8[D]"))
    if np.ptp(days) < _YEAR - 60 or (opening := _first_of_season(found, days[2] - days[0])) is None:
        table.notes.append(f"Day 1 is {found.min():%Y-%m-%d}.")
        return days - days.min() + 1, covariates
    year = found.year - (100 * found.month + found.day < 100 * opening.month + opening.day)
    origins = pd.to_datetime({"year": year, "month": opening.month, "day": 1}).to_numpy("M8[D]").astype(np.int64)
    name = next((name for name in ("season", "nesting_season") if name not in covariates), "season_")
    table.notes.append(f"Day 1 is {opening.day} {opening:%B} of each season, whose year is the covariate {name}.")
    return days - (origins + opening.day - 1) + 1, covariates.assign(**{name: year.astype(str)})


def _first_of_season(found: pd.DatetimeIndex, lengths: np.ndarray) -> pd.Timestamp | None:
    """The finding that ends the calendar's longest stretch with no nest under watch; None if they nest all year."""
    place = (found.day_of_year + (~found.is_leap_year & (found.month > 2))).to_numpy() - 1  # in a leap year
    busy = np.zeros(_YEAR, bool)
    for start, length in set(zip(place, np.minimum(lengths, _YEAR), strict=True)):
        busy[(start + np.arange(length + 1)) % _YEAR] = True
    watched = np.flatnonzero(busy)
    gaps = np.diff(watched, prepend=watched[-1] - _YEAR)
    return found[int((place == watched[gaps.argmax()]).argmax())] if gaps.max() > 30 else None


NESTS = Form("Nests: FirstFound,LastPresent,LastChecked,Fate", from_table, (), 1, ("occasions", "how"))
FORMS = (NESTS,)
