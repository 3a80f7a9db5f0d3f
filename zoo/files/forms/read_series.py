"""Tables of daily telemetry and of surveys."""

from typing import Any

import numpy as np

from zoo.arrays import first
from zoo.files.forms.form import Form
from zoo.files.tables.table import Table
from zoo.schemas.series import Surveys, Telemetry


def telemetry(table: Table) -> Telemetry:
    table.check_rows()
    columns = {name: table.numbers(table.column(name), whole=True) for name in Telemetry.COLUMNS}
    return Telemetry(**_in_order(table, columns, "day"))


def surveys(table: Table) -> Surveys:
    table.check_rows()
    columns: dict[str, Any] = {
        name: table.numbers(table.column(name), whole=True) for name in ("day", "seen", "tagged")
    }
    gear = table.column("gear")
    if bad := first(table.missing(gear)):
        table.refuse("the gear is missing. Name it, for example trap or video.", *bad)
    covariates = table.covariates(map(table.find, Surveys.COLUMNS))
    return Surveys(**columns, gear=tuple(table.cells[gear]), covariates=covariates, **table.origin())


def _in_order(table: Table, columns: dict[str, np.ndarray], by: str) -> dict[str, Any]:
    order = np.argsort(columns[by], kind="stable")
    covariates = table.covariates(map(table.find, columns)).iloc[order]
    return {
        **{name: values[order] for name, values in columns.items()},
        "covariates": covariates,
        **table.origin(order),
    }


FORMS = (
    Form("Telemetry: day,inside,exits,entries,losses", telemetry, Telemetry.COLUMNS[1:]),
    Form("Surveys: day,gear,seen,tagged", surveys, Surveys.COLUMNS[1:]),
)
