"""Estimates averaged over models, so that their intervals include the doubt about which model is right."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from zoo.errors import listed
from zoo.inference import pooling
from zoo.inference.evaluation import STATISTICS
from zoo.inference.results import Results
from zoo.modelling.registry import entries
from zoo.parameters.cells import MARKING
from zoo.parameters.quantities import CONFOUNDED

type Labels = frozenset[tuple[str, object]]

MOST_PAIRS = 10**6
LEAST_WEIGHT = 0.001  # a model with less changes no estimate, and is left out
ARBITRARY_WEIGHT = 0.01  # with more than this on models that can't estimate a value, it has no average
NUMBERS = ["estimate", "sd", "lower", "upper"]


def average(fits: Mapping[str, Results], weights: pd.Series, c_hat: float) -> pd.DataFrame:
    weights = weights[weights >= LEAST_WEIGHT]
    chosen, shares = [fits[name] for name in weights.index], (weights / weights.sum()).to_numpy()
    kinds = [dict(zip(fit.table["parameter"], fit.table["role"], strict=True)) for fit in chosen]
    rows = []
    for name, role in kinds[0].items():
        if role not in ("parameter", "derived") or not all(name in each for each in kinds):
            continue
        tables = [fit.table[fit.table["parameter"] == name].reset_index(drop=True) for fit in chosen]
        draws = [fit.posterior(name) for fit in chosen if fit.method != "ml"]
        for labels, places in _matched(chosen, name, tables, refine=role == "parameter"):
            own = [table.iloc[place] for table, place in zip(tables, places, strict=True)]
            if draws:
                found = pooling.of_draws(
                    [values[:, place] for values, place in zip(draws, places, strict=True)], shares
                )
            else:
                found = _of_estimates(own, shares, c_hat)
            notes = _notes(own, chosen) + (_other_meanings(chosen) if role == "parameter" else [])
            rows.append({"parameter": name, **dict(labels), **found._asdict(), "note": "; ".join(notes)})
    table = pd.DataFrame(rows, columns=None if rows else ["parameter", *NUMBERS, "note"], dtype=object)
    names = [name for name in dict.fromkeys(n for fit in chosen for n in _label_columns(fit.table)) if name in table]
    names.sort(key=lambda name: name != "time")
    table[names] = table[names].where(table[names].notna(), None)
    return table[["parameter", *names, *NUMBERS, "note"]].astype(dict.fromkeys(NUMBERS, float))


def _label_columns(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name not in ("parameter", "role", *STATISTICS)]


def _matched(
    fits: Sequence[Results], name: str, tables: Sequence[pd.DataFrame], refine: bool
) -> list[tuple[Labels, list[int]]]:
    """The rows to report, and each fit's row for them. With ``refine``, a constant stands for every year and group."""
    own = [
        {
            frozenset((key, value) for key, value in row.items() if not pd.isna(value)): place
            for place, row in table[_label_columns(table)].to_dict("index").items()
        }
        for table in tables
    ]
    if not refine or all(each.keys() == own[0].keys() for each in own):
        return [(row, [each[row] for each in own]) for row in own[0] if all(row in each for each in own)]
    joined: list[Labels] = [frozenset()]
    for each in own:
        if len(joined) * len(each) > MOST_PAIRS:
            return []
        joined = list(dict.fromkeys(a | b for a in joined for b in each if len(dict(a | b)) == len(a | b)))
    for fit in fits:
        joined = _occurring(fit, name, joined)
    # Where two of a fit's rows apply, the more particular is a fixed cell, and the other is for the rest.
    return [(row, [each[max(filter(row.issuperset, each), key=len)] for each in own]) for row in joined]


def _occurring(fit: Results, name: str, rows: list[Labels]) -> list[Labels]:
    """Without the combinations that the data lack, such as a flood in a dry year."""
    if name not in fit.built[0].variables:
        return rows
    design = fit.built[0].variables[name].design
    usable = {n for n in design.cells.variables if n not in design.cells.withheld}
    usable -= set() if set(MARKING) & set(design.formula.names) else set(MARKING)
    needed, found = np.broadcast_to(design.cells.needed, design.cells.shape), {}
    for keys in {tuple(sorted(usable & dict(row).keys())) for row in rows}:
        columns = [design.cells.variable(key, "").map(lambda values: values[needed]).shown() for key in keys]
        found[keys] = set(zip(*columns, strict=True))

    def occurs(labels: dict[str, object]) -> bool:
        keys = tuple(sorted(usable & labels.keys()))
        return len(keys) < 2 or tuple(labels[key] for key in keys) in found[keys]

    return [row for row in rows if occurs(dict(row))]


def _of_estimates(rows: Sequence[pd.Series], shares: np.ndarray, c_hat: float) -> pooling.Pooled:
    """Models with next to no weight don't spoil the average by having no estimate, or no interval."""
    numbers = np.array([row[NUMBERS].tolist() for row in rows], float)
    lost = np.array([CONFOUNDED in row["note"] for row in rows])
    if shares @ lost > ARBITRARY_WEIGHT:
        return pooling.Pooled()
    lacking = lost | np.isnan(numbers[:, [0, 2, 3]]).any(axis=1)
    kept = ~lacking if shares @ lacking <= ARBITRARY_WEIGHT else np.ones(len(rows), bool)
    return pooling.of_estimates(numbers[kept], shares[kept] / shares[kept].sum(), c_hat)


def _notes(rows: Sequence[pd.Series], fits: Sequence[Results]) -> list[str]:
    counts = Counter(row["note"] for row in rows if row["note"])
    own = [note if count == len(rows) else f"{note} in some models" for note, count in counts.items()]
    return own if all(fit.converged for fit in fits) else ["NOT CONVERGED", *own]


def _other_meanings(fits: Sequence[Results]) -> list[str]:
    """An option, such as the form of a response, may change what a parameter means."""
    entry = entries().get(fits[0].model)  # a joint model has none
    options = entry.options if entry else ()
    differ = [o.name for o in options if len({str(fit.options.get(o.name, o.default)) for fit in fits}) > 1]
    if len({fit.model for fit in fits}) > 1:
        differ = ["their model"]
    return [f"the fits differ in {listed(differ)}: check that it means the same in each"] if differ else []
