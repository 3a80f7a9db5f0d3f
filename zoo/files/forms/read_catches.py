"""Tables of net catches, of two rivers, and of yearly estimates."""

import re

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.files.forms.form import Form
from zoo.files.tables.table import Table, key
from zoo.schemas.catches import Catches
from zoo.schemas.cohorts import Cohorts
from zoo.schemas.rivers import Rivers

_CORRELATION = re.compile(r"cor_(abundance|residency|fall)_(abundance|residency|fall)_([0-9]+)")


def catches(table: Table) -> Catches:
    table.check_rows()
    names = (*Catches.ORDER, "effort", *Catches.COUNTS)
    found = {name: table.column(name) for name in names if name in Catches.NEEDED or table.find(name)}
    own: dict[str, object] = {}
    for name, column in found.items():
        if name == "reach":
            own[name] = table.values(column)
        else:
            numbers = table.numbers(column, required=name not in Catches.COUNTS, whole=name != "effort")
            own[name] = numbers.astype(np.int64) if name in Catches.ORDER else numbers
    return Catches(hauls=pd.concat([pd.DataFrame(own), table.covariates(found.values())], axis=1), **table.origin())


def cohorts(table: Table) -> Cohorts:
    table.check_rows()
    years = table.numbers(table.column("year"), whole=True)
    order = np.argsort(years, kind="stable")
    given = [name for name in Cohorts.ESTIMATES if table.find(name) or table.find(f"{name}_se")]
    names = [name + suffix for name in given for suffix in ("", "_se")]
    columns = {name: table.numbers(table.column(name), required=False)[order] for name in names}
    pairs = {name: match for name in table.cells if (match := _CORRELATION.fullmatch(key(name)))}
    correlation = np.full((3, len(years), 3, len(years)), np.nan)
    for name, match in pairs.items():
        if int(match[3]) not in years:
            table.refuse(f"the column {name!r} is for {match[3]}, which has no row. Remove the column too.")
        one, other = (Cohorts.ESTIMATES.index(match[i]) for i in (1, 2))
        at = np.searchsorted(years[order], int(match[3]))
        correlation[one, :, other, at] = table.numbers(name, required=False)[order]
    square = correlation.reshape(3 * len(years), 3 * len(years))
    square = np.where(np.isnan(square), square.T, square)
    return Cohorts(
        year=years[order],
        **columns,  # type: ignore[arg-type]
        correlation=np.where(np.isnan(square), np.eye(len(square)), square) if pairs else np.empty(0),
        covariates=table.covariates([*map(table.find, ["year", *names]), *pairs]).iloc[order],
        **table.origin(order),
    )


def rivers(table: Table) -> Rivers:
    table.check_rows()
    column, kinds = table.column("table"), ("months", "pieces", "cohorts")
    if bad := first(~table.cells[column].isin(kinds).to_numpy()):
        table.refuse(f"the table is {table.cells[column].iloc[bad[0]]!r}. It must be one of {listed(kinds)}.", *bad)

    def part(kind: str, own: tuple[str, ...]) -> Table:
        rows = (table.cells[column] == kind).to_numpy()
        kept = [n for n in table.cells if n != column and (key(n) in map(key, own) or not table.missing(n)[rows].all())]
        return table.part(rows, kept)

    def frame(of: Table, own: tuple[str, ...]) -> pd.DataFrame:
        found = {name: of.find(key(name)) or of.column(name) for name in own}
        values = {
            name: of.cells[n] if name == "mark" else pd.array(of.numbers(n, required=False, whole=True), "Int64")
            for name, n in found.items()
        }
        return pd.concat([pd.DataFrame(values), of.covariates(found.values())], axis=1)

    pieces, yearly = part("pieces", Rivers.PIECES), part("cohorts", ("year",))
    return Rivers(
        pieces=frame(pieces, Rivers.PIECES),
        months=frame(part("months", Rivers.MONTHS), Rivers.MONTHS),
        cohorts=cohorts(yearly) if len(yearly) else None,
        **pieces.origin(),
    )


FORMS = (
    Form("Catches: year,reach,pass,effort,unmarked,recaptured", catches, (*Catches.NEEDED[1:], "recaptured"), least=3),
    Form("Cohorts: year,abundance,abundance_se[,residency,residency_se][,fall,fall_se]", cohorts, Cohorts.COLUMNS[1:]),
    Form(
        "Rivers: table,year,month,mainstem,nursery,unmarked,mark,state,next_year,next_month,next_state,count",
        rivers,
        ("table", "mainstem", "nursery", "next_year", "next_month", "next_state", *Cohorts.COLUMNS[1:]),
        least=3,
    ),
)
