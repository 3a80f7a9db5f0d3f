"""Tables of encounters in yearly surveys."""

import numpy as np
import pandas as pd

from zoo.files.forms.form import Form
from zoo.files.tables.table import Table, key
from zoo.files.tables.tags import canonical, check_intact, is_no_tag
from zoo.schemas.encounters import Encounters


def encounters(table: Table, occasions: object = None) -> Encounters:
    found = {name: table.find(key(name)) for name in Encounters.COLUMNS}
    columns: dict[str, np.ndarray] = {"year": table.numbers(table.column("year"), whole=True)}
    for name in ("tag", "survey", "size", "ripe"):
        if column := (table.column(key(name)) if name in ("tag", "survey") else found[name]):
            columns[name] = table.cells[column].mask(table.missing(column)).to_numpy()
    check_intact(table, table.column(key("tag")))
    tags = pd.Series(columns["tag"], dtype="str")
    columns["tag"] = tags.mask(is_no_tag(tags)).map(canonical, na_action="ignore").to_numpy()
    if found["pass"]:
        columns["pass"] = table.numbers(found["pass"], required=False)
    if occasions is not None and not isinstance(occasions, pd.DataFrame):
        table.refuse("for encounters, `occasions` is a table with a row for each year and survey.")
    records = pd.concat([pd.DataFrame(columns), table.covariates(found.values()).reset_index(drop=True)], axis=1)
    return Encounters(
        records=records, occasions=occasions if occasions is not None else pd.DataFrame(), **table.origin()
    )


FORMS = (
    Form(
        "Encounters: tag,year,survey,pass,size,ripe",
        encounters,
        (key("tag"), "year", "survey", "ripe"),
        3,
        ("occasions",),
    ),
)
