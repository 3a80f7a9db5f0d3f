"""Tables of daily telemetry and of surveys."""

import numpy as np

from zoo.arrays import first
from zoo.files.forms.form import Form
from zoo.files.tables.table import Table
from zoo.schemas.series import Surveys, Telemetry


def telemetry(table: Table) -> Telemetry:
    table.check_rows()
    found = {name: table.column(name) for name in Telemetry.COLUMNS}
    found |= {name: column for name in Telemetry.OPTIONAL if (column := table.find(name))}
    counts = {
        name: _counts(table, column, name in Telemetry.COLUMNS) for name, column in found.items() if name != "expiring"
    }
    order = np.argsort(counts["day"], kind="stable")
    expiring = None
    if name := found.get("expiring"):
        expiring = tuple(table.cells[name].mask(table.missing(name), "").iloc[order])
    by_day = {name: values[order] for name, values in counts.items()}
    return Telemetry(
        day=by_day["day"],
        inside=by_day["inside"],
        exits=by_day["exits"],
        entries=by_day["entries"],
        losses=by_day["losses"],
        released=by_day.get("released"),
        retired=by_day.get("retired"),
        resumed=by_day.get("resumed"),
        array_down=by_day.get("array_down"),
        expiring=expiring,
        covariates=table.covariates(found.values()).iloc[order],
        **table.origin(order),
    )


def surveys(table: Table) -> Surveys:
    table.check_rows()
    day, seen, tagged = (table.numbers(table.column(name), whole=True) for name in ("day", "seen", "tagged"))
    gear = table.column("gear")
    if bad := first(table.missing(gear)):
        table.refuse("the gear is missing. Name it, for example trap or video.", *bad)
    covariates = table.covariates(map(table.find, Surveys.COLUMNS))
    gears = tuple(table.labels(gear))
    return Surveys(day=day, gear=gears, seen=seen, tagged=tagged, covariates=covariates, **table.origin())


def _counts(table: Table, name: str, required: bool) -> np.ndarray:
    """In an optional column, such as `released`, an empty cell is 0."""
    return np.nan_to_num(table.numbers(name, required=required, whole=True))


FORMS = (
    Form("Telemetry: day,inside,exits,entries,losses", telemetry, Telemetry.COLUMNS[1:]),
    Form("Surveys: day,gear,seen,tagged", surveys, Surveys.COLUMNS[1:]),
)
