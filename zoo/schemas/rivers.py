"""Marked and unmarked young fish in a nursery and the mainstem that it flows into."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.schemas.catches import Tabled, with_gaps
from zoo.schemas.cohorts import Cohorts

RIVERS, SIZES = ("mainstem", "nursery"), ("juvenile", "small", "large")
MARKS = ("tag", "new_tag", "batch")
LONGEST = 2400  # months


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Rivers(Tabled):
    """Young fish marked in a nursery and its mainstem: releases, recaptures and the unmarked catch.

    States 1 to 3 are the three sizes in the sampled mainstem, and 4 to 6 the same in the nursery.

    pieces: a release and the next capture, if any. ``year, month, state``; ``mark``, which is new_tag, tag (one that
        the fish already had) or batch; ``next_year, next_month, next_state``, empty if not seen again; ``count``.
    months: ``year, month``; ``mainstem`` and ``nursery``, 1 where there was a trip; ``unmarked``, the catch in state 1
        that had no mark of the mainstem; and covariates. A month with no trip and no covariates may be left out.
    cohorts: the estimates of age-0 abundance in the nursery, in July and in the fall.
    """

    RIVERS: ClassVar = RIVERS
    SIZES: ClassVar = SIZES
    PIECES: ClassVar = ("year", "month", "mark", "state", "next_year", "next_month", "next_state", "count")
    MONTHS: ClassVar = ("year", "month", "mainstem", "nursery", "unmarked")
    pieces: pd.DataFrame
    months: pd.DataFrame
    cohorts: Cohorts | None = None

    def to_frame(self) -> pd.DataFrame:
        """The tables one under another, told apart by the column ``table``."""
        tables = {"months": with_gaps(self.months, self.MONTHS), "pieces": with_gaps(self.pieces, self.PIECES[4:])}
        tables |= {} if self.cohorts is None else {"cohorts": self.cohorts.to_frame()}
        parts = [pd.concat([pd.Series(name, t.index, name="table"), t], axis=1) for name, t in tables.items()]
        stacked = pd.concat([part.astype(object) for part in parts], ignore_index=True)
        return stacked.where(stacked.notna(), np.nan)

    @property
    def year(self) -> np.ndarray:
        return np.unique(self.months["year"])

    @property
    def month_labels(self) -> list[str]:
        return [f"{year}-{month:02}" for year, month in zip(self.months["year"], self.months["month"], strict=True)]

    def position(self, prefix: str = "") -> np.ndarray:
        """Each piece's row of ``months``: of its release, or with "next_" of its recapture, which may be NaN."""
        year, month = (self.pieces[prefix + name].to_numpy() - self.months[name].iloc[0] for name in ("year", "month"))
        return 12 * year + month

    def _name_row(self, row: int) -> str:
        piece = self.pieces.iloc[row]
        return f"the release of {piece['year']}-{piece['month']!s:0>2} in state {piece['state']}"

    def _check(self) -> None:
        if not isinstance(self.cohorts, Cohorts | None):
            self.refuse(f"cohorts must be Cohorts, not {type(self.cohorts).__name__}. Read them with zoo.read.")
        self._check_months(self._frame("months", self.months, self.MONTHS))
        pieces = self._frame("pieces", self.pieces, self.PIECES)
        self._set(pieces=pieces)
        if extra := [name for name in pieces if name not in self.PIECES]:
            self._set(notes=(*self.notes, f"The pieces' columns {listed(extra)} are not used."))
        own = {name: self._whole(name, pieces[name], (len(pieces),)) for name in ("year", "month", "state", "count")}
        own |= {name: self._counts(pieces, name) for name in self.PIECES[4:7]}
        self._set(pieces=pieces.assign(**own, mark=pieces["mark"].astype("str"))[list(self.PIECES)])
        self._check_pieces()

    def _check_months(self, months: pd.DataFrame) -> None:
        own = months[list(self.MONTHS)].apply(pd.to_numeric, errors="coerce").astype(float)
        blank = months[list(self.MONTHS)].isna()
        whole = (own % 1 == 0) & (own >= 0)
        rules = [
            (~whole["year"] | ~own["month"].isin(range(1, 13)), "give the year, and the month as a number to 12."),
            (own.duplicated(["year", "month"]), "this month has a row already. Keep one."),
            (~own[["mainstem", "nursery"]].isin([0, 1]).all(axis=1), "mainstem and nursery are 1 for a trip, or 0."),
            (~whole["unmarked"] & ~blank["unmarked"], "unmarked must be a whole number, 0 or more."),
            ((own["mainstem"] == 1) & blank["unmarked"], "unmarked is empty. Write 0 if the trip caught none."),
            ((own["mainstem"] == 0) & (own["unmarked"] > 0), "there is an unmarked catch, but no mainstem trip."),
        ]
        for wrong, problem in rules:
            if bad := first(wrong.to_numpy()):
                self.refuse(f"months, {months['year'][bad[0]]}-{months['month'][bad[0]]}: {problem}")
        at = (12 * own["year"] + own["month"] - 1).astype(int)
        if at.max() - at.min() > LONGEST:
            self.refuse(f"the months run from {own['year'].min():g} to {own['year'].max():g}. Check those years.")
        every = np.arange(at.min(), at.max() + 1)
        months = pd.concat([own, months.drop(columns=list(own))], axis=1).set_axis(at).reindex(every)
        trips = months[["mainstem", "nursery"]].fillna(0).astype(int)
        unmarked = months["unmarked"].where(trips["mainstem"] == 1)
        months = months.assign(year=every // 12, month=every % 12 + 1, **trips, unmarked=unmarked)
        self._set(months=months.reset_index(drop=True))

    def _check_pieces(self) -> None:
        pieces, sampled = self.pieces, self.months[["mainstem", "nursery"]].to_numpy(bool)
        later = pieces[list(self.PIECES[4:7])].notna()
        seen, state, next_state = later.all(axis=1), pieces["state"], pieces["next_state"]

        def on_a_trip(prefix: str) -> pd.Series:
            at, in_nursery = self.position(prefix), (pieces[prefix + "state"] > 3).to_numpy(int)
            within = (at >= 0) & (at < len(sampled)) & pieces[prefix + "month"].between(1, 12)
            return within & sampled[np.where(within, at, 0).astype(int), in_nursery]

        no_trip = "`months` has no trip to that river in the month of the {}. Add the trip, or check the date."
        rules = [
            (~pieces["mark"].isin(MARKS), f"the mark must be one of {listed(MARKS)}."),
            (later.any(axis=1) & ~seen, "give all of next_year, next_month and next_state, or none."),
            (
                ~state.between(1, 6) | (seen & ~next_state.between(1, 6)),
                "the states are 1 to 3 in the mainstem and 4 to 6 in the nursery, smallest first.",
            ),
            (~on_a_trip(""), no_trip.format("release")),
            (seen & ~on_a_trip("next_"), no_trip.format("recapture")),
            (seen & (self.position("next_") <= self.position()), "the recapture must be in a later month."),
            ((next_state - 1) % 3 < (state - 1) % 3, "the fish shrank. Check the two sizes."),
            (
                (pieces["mark"] == "batch") & (state > 3) & (next_state <= 3),
                "in the mainstem a batch mark of the nursery counts as no mark. Put these fish among the unmarked, "
                "and leave this piece's recapture empty.",
            ),
        ]
        for wrong, problem in rules:
            if bad := first(wrong.to_numpy()):
                self.refuse(problem, *bad)
        if not pieces["count"][~seen].any() and pieces["count"].sum() > 100:
            self.refuse("every fish was seen again. Add the releases that were not, with next_year left empty.")

    def facts(self) -> dict[str, object]:
        months, pieces, cohorts = self.months, self.pieces, self.cohorts
        facts = {
            "months": f"{len(months)} ({self.month_labels[0]} to {self.month_labels[-1]})",
            "trips": f"{months['mainstem'].sum()} to the mainstem, {months['nursery'].sum()} to the nursery",
            "releases": pieces["count"].sum(),
            "recaptures": pieces["count"][pieces["next_state"].notna()].sum(),
            "unmarked catch": int(months["unmarked"].sum()),
            "covariates": listed(months.columns[len(self.MONTHS) :]),
        }
        for name in ("abundance", "fall"):
            years = [] if cohorts is None else cohorts.year[np.isfinite(getattr(cohorts, name))]
            facts[f"years with {name}"] = listed(years)
        return facts
