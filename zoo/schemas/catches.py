"""Net catches by year, reach, pass and mark."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.schemas.schema import Schema


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tabled(Schema):
    """Data kept as tables, some of whose cells may be empty."""

    def _frame(self, name: str, table: object, needed: tuple[str, ...]) -> pd.DataFrame:
        if not isinstance(table, pd.DataFrame | dict):
            self.refuse(f"{name} must be a table with the columns {listed(needed)}.")
        frame = pd.DataFrame(table).rename(columns=str).reset_index(drop=True)
        if absent := [column for column in needed if column not in frame]:
            self.refuse(f"{name} has no column `{absent[0]}`, only {listed(frame.columns)}.")
        if frame.empty:
            self.refuse(f"{name} has no rows.")
        return frame

    def _counts(self, frame: pd.DataFrame, name: str) -> np.ndarray:
        """Whole numbers, or NaN."""
        if name not in frame:
            return np.full(len(frame), np.nan)
        numbers = self._numbers(name, frame[name].astype(object).where(frame[name].notna(), np.nan), (len(frame),))
        self._whole(name, np.where(np.isnan(numbers), 0, numbers), numbers.shape)
        return numbers


def with_gaps(frame: pd.DataFrame, names: tuple[str, ...]) -> pd.DataFrame:
    """Counts stay whole numbers beside their empty cells."""
    return frame.astype({name: "Int64" for name in names if name in frame})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Catches(Tabled):
    """Fish netted on repeated passes: the marked and unmarked catch, by year and reach.

    ``hauls`` has a row for each time that a reach's nets were emptied. Columns beyond these are covariates.

    year, reach, pass, and where there are several, trip and haul: which haul it is.
    effort: the nets, or any measure in proportion to them.
    unmarked: the fish that had no mark. They are given the trip's mark.
    recaptured: the fish that had the trip's mark; empty in a year when none were marked.
    other_mark: the fish that had only a mark of an earlier trip, or of the seines. They too get the trip's mark.
    seined: the unmarked fish that other gear caught and marked, after this haul and before the next.
    small, measured: the fish too small to mark, among those measured. They are in none of the other counts.
    """

    ORDER: ClassVar = ("year", "reach", "trip", "pass", "haul")
    NEEDED: ClassVar = ("year", "reach", "pass", "effort", "unmarked")
    COUNTS: ClassVar = ("unmarked", "recaptured", "other_mark", "seined", "small", "measured")
    hauls: pd.DataFrame

    @property
    def year(self) -> np.ndarray:
        """Those in which nets were set."""
        return np.unique(self.hauls["year"][self.hauls["effort"] > 0])

    @property
    def covariates(self) -> pd.DataFrame:
        return self.hauls.drop(columns=[*self.ORDER, "effort", *self.COUNTS])

    def to_frame(self) -> pd.DataFrame:
        unused = [name for name in ("trip", "haul") if (self.hauls[name] == 1).all()]
        unused += [name for name in self.COUNTS[3:] if not self.hauls[name].any()]
        unused = [name for name in unused if name != "small" or "measured" in unused]
        return with_gaps(self.hauls.drop(columns=unused), self.COUNTS)

    def _name_row(self, row: int) -> str:
        return ", ".join(f"{name} {self.hauls[name].iloc[row]}" for name in self.ORDER if name in self.hauls)

    def _check(self) -> None:
        hauls = self._frame("hauls", self.hauls, self.NEEDED)
        self._set(hauls=hauls)
        if bad := first(hauls["reach"].isna().to_numpy()):
            self.refuse("the reach has no name.", *bad)
        if ("small" in hauls) != ("measured" in hauls):
            self.refuse("`small` and `measured` go together. Give both columns, or neither.")
        own = {"year": hauls["year"], "reach": hauls["reach"]}
        for name in ("year", "trip", "pass", "haul"):
            own[name] = self._whole(name, hauls.get(name, [1] * len(hauls)), (len(hauls),))
        own["effort"] = self._numbers("effort", hauls["effort"], (len(hauls),))
        if bad := first(~((own["effort"] >= 0) & np.isfinite(own["effort"]))):
            self.refuse(f"effort is {own['effort'][bad]:g}. Give the number of nets; 0 if none were set.", *bad)
        own |= {name: self._counts(hauls, name) for name in self.COUNTS}
        hauls = pd.concat([pd.DataFrame(own), hauls.drop(columns=list(own), errors="ignore")], axis=1)
        keys = hauls[list(self.ORDER)].assign(reach=pd.factorize(hauls["reach"])[0])
        if bad := first(keys.duplicated().to_numpy()):
            self.refuse("this haul has a row already. Add the two up, or tell them apart by `trip` or `haul`.", *bad)
        order = keys.sort_values(list(self.ORDER)).index.to_numpy()
        self._set(hauls=hauls.iloc[order].reset_index(drop=True))
        self._set(lines=None if self.lines is None else self.lines[order])
        self._check_marks()

    def _check_marks(self) -> None:
        hauls = self.hauls
        counts, fished = hauls[list(self.COUNTS)].fillna(0), hauls["effort"] > 0
        reach = [hauls["year"], pd.factorize(hauls["reach"])[0]]
        trip = [*reach, hauls["trip"]]

        def before(values: pd.Series, within: list[pd.Series | np.ndarray]) -> pd.Series:
            return values.groupby(within).cumsum() - values

        marking = hauls["recaptured"].notna().groupby(reach).transform("any")
        this_trip = before(counts["unmarked"] + counts["other_mark"], trip) * marking
        others = (before(counts["unmarked"] + counts["seined"], reach) - this_trip) * marking
        rules = [
            (fished & hauls["unmarked"].isna(), "unmarked is empty. Write 0 if none were caught."),
            (~fished & counts[list(self.COUNTS[:3])].any(axis=1), "fish were caught with an effort of 0. Check both."),
            (
                ~marking & counts[["other_mark", "seined"]].any(axis=1),
                "there are marked fish, but `recaptured` is empty, which says that none were marked. Write 0 there.",
            ),
            (
                fished & (this_trip > 0) & hauls["recaptured"].isna(),
                "recaptured is empty, though other hauls of this year and reach have it. Write 0 if there were none.",
            ),
            (
                fished & (others > 0) & hauls["other_mark"].isna(),
                "other_mark is not given, though there are marks of an earlier trip or the seines. Write 0 if none.",
            ),
            (
                counts["recaptured"] > this_trip,
                "more are recaptured than the trip had marked in this reach. Marks of an earlier trip or of the seines "
                "go under other_mark.",
            ),
            (
                counts["other_mark"] > others,
                "other_mark is more than the fish at large in this reach with a mark of an earlier trip or the seines. "
                "Check the counts; if fish move between reaches, join those reaches.",
            ),
            (hauls["small"].isna() & (counts["measured"] > 0), "small is empty. Write 0 if there were none."),
            (counts["small"] > counts["measured"], "small is more than measured, which must include them."),
        ]
        for wrong, problem in rules:
            if bad := first(wrong.to_numpy()):
                self.refuse(problem, *bad)
        self._set(hauls=hauls.assign(**counts.assign(recaptured=counts["recaptured"].where(marking))))

    def facts(self) -> dict[str, object]:
        fished = self.hauls[self.hauls["effort"] > 0]
        reaches = fished.groupby("year")["reach"].nunique()
        return {
            "years": f"{len(reaches)} ({listed(reaches.index)})",
            "years with marks": listed(fished["year"][fished["recaptured"].notna()].unique()),
            "reaches": self.hauls["reach"].nunique(),
            "years with reaches not sampled": listed(reaches.index[reaches < self.hauls["reach"].nunique()]),
            "hauls": len(fished),
            **{name: int(self.hauls[name].sum()) for name in self.COUNTS[:4]},
            "covariates": listed(self.covariates),
        }
