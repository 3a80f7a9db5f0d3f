"""Tagged animals' encounters in named surveys that recur each year."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.schemas.schema import Schema

LONGEST_STUDY = 200  # years


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Encounters(Schema):
    """A row of ``records`` each time that an animal was caught or heard: tag, year, survey, pass, size and ripe.

    Other columns describe the animal. ``occasions`` may have a row for each year and survey, with its covariates.
    """

    COLUMNS = ("tag", "year", "survey", "pass", "size", "ripe")
    records: pd.DataFrame
    occasions: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def n_animals(self) -> int:
        return self.records["tag"].nunique()

    def to_frame(self) -> pd.DataFrame:
        return self.records

    def _name_row(self, row: int) -> str:
        return f"{'' if self.lines is not None else f'row {row + 1}, '}tag {self.records['tag'].iloc[row]}"

    def _check(self) -> None:
        table = self._table("records", self.records, len(self.records))
        if table.empty or not {"tag", "year", "survey"} <= set(table):
            self.refuse("there are no records. Give a row for each encounter, with its tag, year and survey.")
        table = table.reindex(columns=list(dict.fromkeys([*self.COLUMNS, *table])))
        self._set(records=table)
        table = table.assign(tag=_text(table["tag"]), **{n: _words(table[n]) for n in ("survey", "size", "ripe")})
        for name in ("tag", "survey"):
            if bad := first((table[name] == "").to_numpy()):
                self.refuse(f"the {name} is missing. Fill it in.", *bad)
        year = self._whole("the year", table["year"], (len(table),))
        if np.ptp(year) > LONGEST_STUDY:
            stray = int(np.abs(year - np.median(year)).argmax())
            self.refuse(f"the year is {year[stray]}, far from the others. Correct it.", stray)
        passes = self._whole("the pass", table["pass"].fillna(1), (len(table),), least=1)
        table["year"], table["pass"] = year, np.where(table["pass"].isna(), np.nan, passes)
        for name in table.columns[len(self.COLUMNS) :]:
            own = table.groupby("tag")[name].transform("first")
            if bad := first((table[name].notna() & (table[name] != own)).to_numpy()):
                self.refuse(
                    f"{name} is {table[name].iloc[bad[0]]}, but {own.iloc[bad[0]]} on another row of this tag. Other "
                    "columns describe the animal: give a survey's covariates in `occasions`, or remove the column.",
                    *bad,
                )
        self._set(records=table, occasions=self._checked_occasions())

    def _checked_occasions(self) -> pd.DataFrame:
        table = pd.DataFrame(self.occasions).reset_index(drop=True)
        table = table.rename(
            columns=lambda n: own if (own := str(n).strip().lower()) in ("year", "survey", "effort") else str(n)
        )
        if table.empty:
            return pd.DataFrame()
        if not {"year", "survey"} <= set(table) or not pd.api.types.is_integer_dtype(table["year"]):
            self.refuse("`occasions` needs a row for each survey in each year, with the columns year and survey.")
        table["survey"] = _words(table["survey"])
        if bad := first(table.duplicated(["year", "survey"]).to_numpy()):
            self.refuse(f"`occasions` has {table['survey'][bad[0]]} of {table['year'][bad[0]]} twice. Keep one row.")
        return table

    def facts(self) -> dict[str, object]:
        table = self.records
        return {
            "animals": f"{self.n_animals} in {len(table)} records",
            "years": f"{table['year'].min()} to {table['year'].max()}",
            "surveys": listed(f"{name} ({n})" for name, n in table["survey"].value_counts().items()),
            "covariates": listed(table.columns[len(self.COLUMNS) :]),
            "survey covariates": listed(self.occasions.columns.difference(["year", "survey"])),
        }


def _text(column: pd.Series) -> pd.Series:
    return column.astype(object).where(column.notna(), "").astype(str).str.strip()


def _words(column: pd.Series) -> pd.Series:
    return _text(column).str.lower().str.replace(r"[\s-]+", "_", regex=True)
