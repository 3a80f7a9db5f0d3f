"""Histories, recoveries, known fates and nests as a MARK .inp file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed, unknown
from zoo.files import heading
from zoo.files.write import write_text
from zoo.schemas.fates import Fates, Nests
from zoo.schemas.histories import Histories
from zoo.schemas.recoveries import Recoveries

type Data = Histories | Recoveries | Fates | Nests

_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789"
_MOST_GROUPS = 500


def write_inp(
    data: Data, groups: Sequence[str] | None, covariates: Sequence[str] | None, path: str | Path, overwrite: bool
) -> None:
    write_text(inp_text(data, groups, covariates), path, overwrite)


def inp_text(data: Data, groups: Sequence[str] | None, covariates: Sequence[str] | None) -> str:
    if isinstance(data, Histories) and (data.tags is not None or data.heard is not None):
        data.refuse(
            "an .inp file has no place for tags or antenna detections. Write a CSV file; or read a log with "
            "antenna=False, which makes detections into captures."
        )
    table = data.covariates
    numeric = [name for name in table if pd.api.types.is_numeric_dtype(table[name])]
    groups = (
        [groups] if isinstance(groups, str) else [n for n in table if n not in numeric] if groups is None else groups
    )
    covariates = [covariates] if isinstance(covariates, str) else covariates
    covariates = [name for name in numeric if name not in groups] if covariates is None else covariates
    for name in (*groups, *covariates):
        if name not in (numeric if name in covariates else table):
            raise unknown("covariate", name, numeric if name in covariates else table, "for an .inp file")
        if bad := first(table[name].isna().to_numpy()):
            data.refuse(f"{name} is missing, which MARK doesn't allow. Fill it in, or list the others alone.", *bad)

    labels, group = _groups(data, table[list(groups)])
    numbers = [table[name].astype(float).map(lambda x: np.format_float_positional(x, trim="-")) for name in covariates]
    saved: dict[str, object] = {"groups": labels, "covariates": list(covariates), **data.study_options()}
    strata = []
    if isinstance(data, Nests):
        records = _nest_blocks(data, group, numbers)
    elif isinstance(data, Histories):
        letters = saved["states"] = list(_letters(data))
        strata = [f"{letter} = {state}" for letter, state in zip(letters, data.states, strict=True)]
        records = _records(data.texts(letters), np.where(data.lost, -data.counts, data.counts), group, numbers)
    else:
        saved["fates" if isinstance(data, Fates) else "dead"] = True
        records = _records(data.texts(), data.signed_counts, group, numbers)

    occasions = data.n_occasions + isinstance(data, Nests)  # MARK counts the days, not the intervals
    lists = {"Groups": labels, "Covariates": covariates, "Strata": strata}
    facts = [
        f"{'Simulated data' if data.simulated else 'Data'} written by recapture-zoo",
        f"Occasions={occasions} groups={max(len(labels), 1)} individual covariates={len(covariates)}",
        *(f"{title}: {listed(names, len(names))}" for title, names in lists.items() if names),
        f"Time intervals: {' '.join(f'{interval:.10g}' for interval in data.intervals)}",
    ]
    # A label must not end its comment, or look like the end of a record.
    comments = [ascii(line)[1:-1].replace("*", "x").replace(";", ",").replace(heading.MARK, "") for line in facts]
    comments += [heading.written(given)] if (given := {name: value for name, value in saved.items() if value}) else []
    return "".join([*(f"/* {comment} */\n" for comment in comments), *records])


def _records(texts: list[str], counts: np.ndarray, group: np.ndarray, numbers: list[pd.Series]) -> list[str]:
    by_group = [pd.Series(counts).astype(str).where(group == i, "0") for i in range(group.max() + 1)]
    return (pd.Series(texts, dtype="str").str.cat([*by_group, *numbers], sep=" ") + ";\n").tolist()


def _nest_blocks(data: Nests, group: np.ndarray, numbers: list[pd.Series]) -> list[str]:
    own = data.last_present, data.last_checked, data.failed.astype(int), data.counts
    columns = [*(pd.Series(values).astype(str) for values in own), *numbers]
    records = pd.Series(data.found).astype(str).str.cat(columns, sep=" ") + ";\n"
    return [f"Nest survival group={i + 1};\n" + "".join(records[group == i]) for i in range(group.max() + 1)]


def _groups(data: Data, factors: pd.DataFrame) -> tuple[list[str], np.ndarray]:
    if factors.columns.empty:
        return [], np.zeros(len(factors), int)
    grouped = factors.groupby(list(factors), observed=True)
    if grouped.ngroups > _MOST_GROUPS:
        data.refuse(f"{listed(factors)} make {grouped.ngroups} groups. Name fewer columns as `groups`.")
    combinations = grouped.size().index.to_frame().astype(str)
    return [" ".join(row) for row in combinations.itertuples(index=False)], grouped.ngroup().to_numpy()


def _letters(data: Histories) -> Sequence[str]:
    if all(len(state) == 1 and state in _LETTERS for state in data.states):
        return data.states
    if len(data.states) > len(_LETTERS):
        data.refuse(f"an .inp file has codes for {len(_LETTERS)} states, and there are {len(data.states)}.")
    return _LETTERS[: len(data.states)]
