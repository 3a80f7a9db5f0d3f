"""The groups of an .inp file: what its count columns are called, and the covariates that they become."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import DataError, listed
from zoo.files.tables.column import Column, spell
from zoo.files.tables.table import Table

type GroupNames = Sequence[str] | Mapping[str, Sequence[str]] | pd.DataFrame


@dataclass(frozen=True)
class Groups:
    factors: pd.DataFrame  # a row for each count column; empty if there is one, with no name

    @classmethod
    def of(cls, given: GroupNames) -> "Groups":
        """From a name for each count column, or from each crossed factor's label for each."""
        if not isinstance(given, Mapping | pd.DataFrame):
            names = [str(name) for name in given]
            return cls(pd.DataFrame({"group": pd.Categorical(names, list(dict.fromkeys(names)))} if names else {}))
        factors = {}
        for name, labels in given.items():
            if np.ndim(labels) != 1 or pd.isna(list(labels)).any() or "" in list(labels):
                raise DataError(
                    f"In `groups`, {name} needs a label for each count column, as in "
                    "groups={'sex': ['m', 'm', 'f', 'f'], 'site': ['A', 'B', 'A', 'B']}."
                )
            factors[str(name)] = [spell(label) for label in labels]
        if len(set(map(len, factors.values()))) > 1:
            lengths = listed(f"{name} has {len(labels)}" for name, labels in factors.items())
            raise DataError(f"In `groups`, every factor needs one label for each count column, but {lengths}.")
        return cls(pd.DataFrame(factors, dtype="str"))

    @property
    def names(self) -> list[str]:
        return [" ".join(labels) for labels in self.factors.itertuples(index=False)]


def run_together(column: Column, groups: int, table: Table) -> list[Column] | None:
    """The counts, where they are a flag for each group with no spaces between: 010 for the second of three."""
    codes, words = column.distinct
    if groups < 2 or not (words.str.fullmatch("0*10*") & (words.str.len() == groups)).all():
        return None
    table.notes.append(f"Counts such as {column[0]} are read as a flag for each of the {groups} groups.")
    return [Column.of(words.str[i].take(codes).tolist()) for i in range(groups)]


def refuse_leading_zeros(column: Column, table: Table) -> None:
    if bad := column.first_row(column.distinct[1].str.fullmatch(r"[+-]?0\d+")):
        count = column[bad[0]]
        names = [f"group{i + 1}" for i in range(min(len(count.lstrip("+-")), 20))]
        table.refuse(
            f"the count {count!r} has a leading zero. If it is a 0 or 1 for each group, put spaces between them, or "
            f"name the groups, as in groups={names} (--groups). If it is one number, write it without the zero.",
            *bad,
        )
