"""Histories as a MARK .inp file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed, unknown
from zoo.files import heading
from zoo.files.write import write_text
from zoo.schemas.histories import Histories

_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ123456789"
_MOST_GROUPS = 500


def write_inp(
    data: Histories, groups: Sequence[str] | None, covariates: Sequence[str] | None, path: str | Path, overwrite: bool
) -> None:
    write_text(inp_text(data, groups, covariates), path, overwrite)


def inp_text(data: Histories, groups: Sequence[str] | None, covariates: Sequence[str] | None) -> str:
    if data.tags is not None or data.heard is not None:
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
    letters = _letters(data)
    signed = pd.Series(np.where(data.lost, -data.counts, data.counts)).astype(str)
    columns = [
        *(signed.where(group == i, "0") for i in range(max(len(labels), 1))),
        *(table[name].astype(float).map(lambda x: np.format_float_positional(x, trim="-")) for name in covariates),
    ]
    records = pd.Series(data.texts(letters), dtype="str").str.cat(columns, sep=" ") + ";\n"

    saved = {"groups": labels, "covariates": list(covariates), "states": list(letters), **data.study_options()}
    strata = [f"{letter} = {state}" for letter, state in zip(letters, data.states, strict=True)]
    lists = {"Groups": labels, "Covariates": covariates, "Strata": strata}
    facts = [
        f"{'Simulated data' if data.simulated else 'Data'} written by recapture-zoo",
        f"Occasions={data.n_occasions} groups={max(len(labels), 1)} individual covariates={len(covariates)}",
        *(f"{title}: {listed(names, len(names))}" for title, names in lists.items() if names),
        f"Time intervals: {' '.join(f'{interval:.10g}' for interval in data.intervals)}",
    ]
    # A label must not end its comment, or look like the end of a record.
    comments = [ascii(line)[1:-1].replace("*", "x").replace(";", ",").replace(heading.MARK, "") for line in facts]
    comments += [heading.written(given)] if (given := {name: value for name, value in saved.items() if value}) else []
    return "".join([*(f"/* {comment} */\n" for comment in comments), *records])


def _groups(data: Histories, factors: pd.DataFrame) -> tuple[list[str], np.ndarray]:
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
