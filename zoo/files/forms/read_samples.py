"""Counts without histories: Petersen's two samples, Schnabel's many, and removals."""

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.files.forms.form import Form
from zoo.files.tables.table import Table
from zoo.files.tables.tags import TAG_COLUMNS
from zoo.schemas.histories import Histories
from zoo.schemas.samples import Samples
from zoo.schemas.schema import occasion_table

CAUGHT = ("caught", "catch", "captured")
RECAPTURED = ("recaptured", "recaptures", "recaps", "recap")
RELEASED = ("released", "returned", "retmarks")
_ORDER = ("occasion", "pass", "sample", "t", "time", "day", "run")
_OF_OTHER_FORMS = {"ch", "id", *TAG_COLUMNS, "batch", "colour", "color", "unmarked"}


def is_samples(found: set[str]) -> bool:
    """From a header's keys."""
    if found & _OF_OTHER_FORMS:
        return False
    return "catch" in found or bool(found.intersection(CAUGHT) and found.intersection(RECAPTURED))


def samples(table: Table) -> Samples | Histories:
    table.check_rows()
    if len(passes := table.given("catch")) > 1:
        return _row_for_each_site(table, passes)
    caught = table.given("catch")[0] if table.given("catch") else table.column(*CAUGHT)
    recaptured, released, marked = table.find(*RECAPTURED), table.find(*RELEASED), table.find("marked")
    if recaptured is None and (named := released or marked):
        table.refuse(f"there is a column {named!r}, but none `recaptured`. Add it, or for removals leave this one out.")
    if recaptured and marked and len(table) == 1:
        return _two_samples(table, marked, caught, recaptured)

    order, labels = _order(table)
    names = {"caught": caught, "recaptured": recaptured, "released": released}
    counts = {field: table.numbers(name, whole=True) for field, name in names.items() if name}
    if marked:
        counts["released"] = _from_marked(table, marked, counts)
    covariates = table.covariates([*names.values(), marked, order])
    if recaptured is None:
        table.notes.append("The catches are read as removals from one population, in the order of their rows.")
    return Samples(
        caught=counts["caught"],
        recaptured=counts.get("recaptured", np.empty(0)),
        released=counts.get("released", np.empty(0)),
        occasions=covariates.set_axis(labels),
        **table.origin(),
    )


def _two_samples(table: Table, marked: str, caught: str, recaptured: str) -> Samples:
    first_catch, second, again = (table.numbers(name, whole=True)[0] for name in (marked, caught, recaptured))
    origin = table.origin(np.zeros(2, int))
    return Samples(caught=np.array([first_catch, second]), recaptured=np.array([0, again]), **origin)


def _order(table: Table) -> tuple[str | None, pd.Index]:
    """The column that numbers the samples, if there is one, and their labels."""
    name = table.find(*_ORDER)
    if name is None:
        return None, pd.RangeIndex(1, len(table) + 1)
    labels = table.values(name)
    falls = labels.diff() < 0 if pd.api.types.is_numeric_dtype(labels) else False
    if bad := first((labels.duplicated() | labels.isna() | falls).to_numpy()):
        table.refuse(
            f"{name} is {table.columns[name][bad[0]]!r}, which doesn't follow the rows above. Give one population's "
            "samples in their order. For removals at several sites, give each site a row and each pass a column, and "
            "list those as columns={'catch': ['first', 'second']} (--column catch=first,second).",
            *bad,
        )
    return name, pd.Index(labels.tolist())


def _from_marked(table: Table, name: str, counts: dict[str, np.ndarray]) -> np.ndarray:
    """The releases, from Schnabel's column of the marked animals at large before each sample."""
    at_large = table.numbers(name, whole=True)
    released = np.append(np.diff(at_large) + counts["recaptured"][:-1], counts["caught"][-1])
    wrong = (released < 0) | (released > counts["caught"]) | (released != counts.get("released", released))
    if bad := first(np.append(at_large[0] != 0, wrong[:-1])):
        table.refuse(
            f"{name} is {at_large[bad]:g}, which can't be the marked animals at large before this sample. Give that, "
            "from 0 in the first row; or give those put back with a mark, old or new, as `released`. A Petersen "
            "study of two samples is one row, in a file of its own.",
            *bad,
        )
    return counts.get("released", released)


def _row_for_each_site(table: Table, passes: list[str]) -> Samples | Histories:
    """A removed animal's history is known in full, so several sites are histories with the sites' covariates."""
    catches = np.column_stack([table.numbers(name, whole=True) for name in passes])
    if len(table) == 1:
        return Samples(caught=catches[0], **table.origin(np.zeros(len(passes), int)))
    if bad := first((catches < 0).any(axis=1)):
        table.refuse("a catch is below 0.", *bad)
    if len(empty := np.flatnonzero(~catches.any(axis=1)).tolist()):
        table.notes.append(f"Nothing was caught, so there is no estimate, on {listed(map(table.place, empty))}.")
    table.notes.append("Each row is read as the removals at a site. For each site's N, name its column in N='~ site'.")
    row, caught_on = np.nonzero(catches)
    return Histories(
        caught=np.eye(len(passes), dtype=bool)[caught_on],
        counts=catches[row, caught_on],
        lost=np.array(True),
        covariates=table.covariates(passes).iloc[row],
        occasions=occasion_table(len(passes)),
        **table.origin(row),
    )


# It is known by ``is_samples``, since it shares columns with other forms.
FORMS = (
    Form("Samples: caught,recaptured[,released], or marked,caught,recaptured, or catch for removals", samples, ()),
)
