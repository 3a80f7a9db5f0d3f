"""A recovery matrix: the animals marked in each year, and those of them that were found dead in each."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.files.forms.form import Form
from zoo.files.forms.read_histories import numbered
from zoo.files.tables.table import Table, key
from zoo.files.tables.tags import TAG_COLUMNS
from zoo.schemas.occasions import Label, Occasions, occasion_table
from zoo.schemas.recoveries import Recoveries

BANDED = tuple(f"{lead}{word}" for word in ("banded", "ringed") for lead in ("", "number_", "no_", "n_", "total_"))
RELEASED = (*BANDED, "releases", "marked", "tagged", "number_released", "number_marked", "number_tagged")
_COHORTS = ("cohort", "occasion", "release_year", "banding_year", "ringing_year", "year_banded", "year_ringed")
_SUMS = ("total", "totals", "sum", "recovered", "recoveries", "total_recovered", "never", "not_recovered")
_BLANKS = ("-", "\u2013", "\u2014")


def is_matrix(header: Sequence[str], keys: set[str], dead: bool) -> bool:
    """Batch marks have `released` too, so that word alone doesn't tell."""
    marked = {*RELEASED, "released"} if dead else {*BANDED}
    return bool(keys & marked and numbered(header)) and keys.isdisjoint(("ch", "id", "freq", *TAG_COLUMNS))


def from_table(
    table: Table, dead: bool = True, occasions: Occasions | None = None, intervals: Sequence[float] | None = None
) -> Recoveries:
    table.check_rows()
    released, cohort = table.column("released", *RELEASED), table.find("year", *_COHORTS)
    families = numbered(list(table.columns))
    if len(families) != 1:
        table.refuse(f"can't tell which columns are the years of recovery: those like {listed(map(min, families))}.")
    columns = sorted(families[0], key=families[0].__getitem__)
    labels = [families[0][name] for name in columns]
    sums = [name for name in table.columns if key(name) in _SUMS]
    if sums:
        table.notes.append(f"The columns {listed(sums)} are sums, and are not used.")
    covariates = table.covariates([released, cohort, *columns, *sums])
    marked_on = _cohorts(table, cohort, labels, covariates)
    found = np.column_stack([_recovered(table, name, marked_on <= t) for t, name in enumerate(columns)])
    releases = table.numbers(released, whole=True)
    return assemble(table, marked_on, releases, found, covariates, labels, occasions, intervals)


def assemble(
    table: Table,
    marked_on: np.ndarray,
    releases: np.ndarray,
    found: np.ndarray,
    covariates: pd.DataFrame,
    labels: Sequence[Label],
    occasions: Occasions | None = None,
    intervals: Sequence[float] | None = None,
) -> Recoveries:
    """Each argument from ``marked_on`` to ``covariates`` is by row of the table; ``found`` by interval too."""
    t = np.arange(len(labels))
    if bad := first(np.column_stack([releases, found]) < 0):
        table.refuse("a count is negative. A recovery matrix holds numbers of animals.", bad[0])
    if bad := first((found > 0) & (t < marked_on[:, None])):
        table.refuse(
            f"{found[bad]:g} animals marked in {labels[marked_on[bad[0]]]} are found dead before that, in "
            f"{labels[bad[1]]}. The columns are the years of recovery, not the years since marking.",
            bad[0],
        )
    if bad := first(found.sum(axis=1) > releases):
        table.refuse(f"{found[bad].sum():g} animals were found dead, of {releases[bad]:g} marked. Check both.", *bad)
    counts = np.column_stack([found, releases - found.sum(axis=1)])
    row, died_in = np.nonzero(counts)
    if not len(row):
        table.refuse("no animals were marked.")
    return Recoveries(
        caught=t == marked_on[row, None],
        dead=t == died_in[:, None],
        counts=counts[row, died_in],
        covariates=covariates.iloc[row],
        occasions=occasion_table(occasions, labels),
        intervals=np.asarray(() if intervals is None else intervals),
        **table.origin(row),
    )


def _cohorts(table: Table, name: str | None, labels: list[int], covariates: pd.DataFrame) -> np.ndarray:
    """By row, its occasion of marking."""
    if name is None:
        if len(table) > len(labels) or len(covariates.columns):
            table.refuse(
                "there is no column `year`, to say when each row's animals were marked. If it has another name, give "
                "columns={'year': 'that name'} (--column year=NAME)."
            )
        table.notes.append("There is no column `year`, so the rows are taken to be the occasions of marking, in order.")
        return np.arange(len(table))
    years = table.numbers(name, whole=True)
    marked_on = pd.Index(labels).get_indexer(pd.Index(years))
    if bad := first(marked_on < 0):
        table.refuse(
            f"{name} is {years[bad]:g}, but the columns of recovery are for {listed(labels)}. Name those by the year "
            "of recovery, not by the years since marking.",
            *bad,
        )
    return marked_on


def _recovered(table: Table, name: str, at_large: np.ndarray) -> np.ndarray:
    """A cell may be blank before its animals are marked."""
    blank = table.missing(name) | table.columns[name].series().isin(_BLANKS).to_numpy()
    if bad := first(blank & at_large):
        table.refuse(f"column {name!r} has no count, though these animals were marked by then. Write 0 for none.", *bad)
    counts = np.zeros(len(table))
    if not blank.all():
        counts[~blank] = table.part(~blank, [name]).numbers(name, whole=True)
    return counts


MATRIX = Form("A recovery matrix: year,banded,2001,2002,...", from_table, (), 1, ("dead", "occasions", "intervals"))
FORMS = (MATRIX,)
