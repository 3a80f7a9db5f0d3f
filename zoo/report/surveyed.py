"""What to draw of the data alone. A schema that is not known here is drawn from its plain CSV form."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.modelling.hooks import MOST_LAYERS, MOST_POINTS, TIMES, Layer, Panel
from zoo.printing import spell
from zoo.schemas.batches import Batches
from zoo.schemas.fates import Fates, Nests
from zoo.schemas.followed import Followed
from zoo.schemas.histories import Histories
from zoo.schemas.joined import Joined
from zoo.schemas.recoveries import Recoveries
from zoo.schemas.schema import Schema


def panels(data: Schema) -> list[Panel]:
    if isinstance(data, Joined):
        own = [(name, panel) for name, part in data.parts.items() for panel in panels(part)]
        return [replace(panel, title=f"{name}: {panel.title}") if name else panel for name, panel in own]
    if isinstance(data, Histories | Batches):
        return [_catch(data)]
    if isinstance(data, Followed):
        return [_deaths(data)]
    table, covariates = data.to_frame(), getattr(data, "covariates", ())
    if "table" not in table:
        return _of_table(table, covariates, "The counts")
    stacked = table.groupby("table", sort=False)
    return [p for name, part in stacked for p in _of_table(part.drop(columns="table"), covariates, f"The {name}")]


def _catch(data: Histories | Batches) -> Panel:
    x = data.occasions.index.tolist()
    if isinstance(data, Histories):
        marked = data.caught.any(axis=1)
        new = np.bincount(data.first[marked], data.counts[marked], len(x))
        series = {"first captures": new, "recaptures": data.counts @ data.caught - new}
        series |= {} if data.heard is None else {"heard": data.counts @ data.heard}
    else:
        again = data.recaptures.sum(axis=0)
        series = {"released" if data.unmarked is None else "unmarked": data.catch - again, "recaptures": again}
    layers = [Layer(x, values, label, line=len(x) > MOST_POINTS) for label, values in series.items()]
    return Panel("The catch", "occasion", "animals", layers, limits=(0, None))


def _deaths(data: Followed) -> Panel:
    series = {}
    if isinstance(data, Recoveries):
        marked = np.bincount(data.first, data.counts, data.n_occasions)
        series = {"marked": marked, "recaptures": data.counts @ data.caught - marked}
        series["found dead"] = data.counts @ data.dead
    elif isinstance(data, Fates | Nests):
        known_by = data.dead & ~np.pad(data.dead[:, 1:], ((0, 0), (0, 1)))  # the last interval that it may be in
        series = {"watched": data.counts @ (data.survived | data.dead), "deaths": data.counts @ known_by}
    is_long = data.n_occasions > MOST_POINTS
    x = data.occasions.index.tolist()
    x = list(range(1, len(x) + 1)) if is_long and isinstance(x[0], str) else x
    layers = [Layer(x, values, label, line=is_long) for label, values in series.items() if values.any()]
    return Panel("The animals and their deaths", "occasion", "animals", layers, limits=(0, None))


def _of_table(table: pd.DataFrame, covariates: Collection[str], title: str) -> list[Panel]:
    table = table.dropna(axis=1, how="all").convert_dtypes()
    numeric = [name for name in table if pd.api.types.is_numeric_dtype(table[name])]
    x = next((name for name in TIMES if name in table), table.columns[0])
    if {"tag", "id"} & set(table):  # a row is a record, not a count
        kind = next((n for n in table if n not in numeric and 1 < table[n].nunique() <= MOST_LAYERS), None)
        tally = pd.crosstab(table[x], table[kind] if kind else "records")
        records = [Layer(tally.index.tolist(), column.to_numpy(), str(label)) for label, column in tally.items()]
        return [Panel("The records", x, "records", records, limits=(0, None))]

    # The first columns, up to where they tell the rows apart, say what a row is; the rest say what was found.
    keys = next((i for i in range(1, table.shape[1]) if not table.iloc[:, :i].duplicated().any()), table.shape[1] - 1)
    about_errors = [name for name in numeric if name.endswith("_se") or name.startswith("cor_")]
    names = [n for n in table.columns[keys:] if n in numeric and n not in (x, "effort", *about_errors, *covariates)]
    if not table[x].is_unique and len(table) <= MOST_POINTS:
        table[x] = table.iloc[:, :keys].astype(object).map(spell).agg(" ".join, axis=1)
    elif not table[x].is_unique:
        table, title = table.groupby(x, as_index=False)[names].sum(min_count=1), f"{title}, summed by {x}"

    counts, others = [], []
    for name in names:
        values = table[name].to_numpy(float, na_value=np.nan)
        layer = Layer(table[x].tolist(), values, name, line=len(table) > MOST_POINTS)
        if f"{name}_se" in table:
            margin = 1.96 * table[f"{name}_se"].to_numpy(float, na_value=np.nan)
            others.append(
                Panel(name, x, name, [replace(layer, label="", lower=values - margin, upper=values + margin)])
            )
        elif (np.nan_to_num(values) % 1).any():
            others.append(Panel(name, x, name, [replace(layer, label="")]))
        else:
            counts.append(layer)
    if not counts:
        return others
    return [Panel(title, x, "count", counts[:MOST_LAYERS], limits=(0, None)), *others]
