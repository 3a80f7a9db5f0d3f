"""Which models suit a data set."""

from typing import Any

import pandas as pd

from zoo.errors import DataError
from zoo.modelling.registry import entries
from zoo.schemas.schema import Schema


def suggest(data: Any) -> pd.DataFrame:
    """The models that suit these data, first, and why the others don't."""
    if not isinstance(data, Schema):
        raise DataError(f"suggest needs data from zoo.read, not a {type(data).__name__}.")
    rows = {}
    for entry in entries().values():
        converted = type(data) in entry.converts
        try:
            fits = converted or isinstance(data, entry.schema)
            reason = entry.unsuited(entry.accept(data)) if fits else f"Needs {entry.schema.__name__}."
        except DataError as error:
            reason = str(error)
        after = f", after reducing the data to {entry.schema.__name__}" if converted else ""
        rows[entry.name] = {"suits": reason is None, "reason": reason or f"{entry.title}{after}."}
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    return table.sort_values("suits", ascending=False, kind="stable")
