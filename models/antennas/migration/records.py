"""From a row for each encounter to what each fish showed in each spring and fall."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from zoo import DataError, Encounters, Histories
from zoo.extend import MARKING, Animals, Cells, Variable, first, listed

from .states import LEVELS, SAMPLED, TRIBUTARY, UNSAMPLED

SPRING, FALL = 0, 1
# Each survey's season, where it catches fish, and its usual effort: passes in spring, and trips in fall.
SURVEYS: dict[str, tuple[int, int | None, int | None]] = {
    "april": (SPRING, TRIBUTARY, 3),
    "may": (SPRING, TRIBUTARY, 3),
    "array": (SPRING, None, 1),
    "fall": (FALL, TRIBUTARY, 1),
    "mainstem": (FALL, SAMPLED, 1),
    "antenna": (FALL, None, 1),
    # These are too patchy to give recaptures, and count only as first releases.
    "mainstem_spring": (SPRING, SAMPLED, None),
    "unsampled_spring": (SPRING, UNSAMPLED, None),
    "unsampled_fall": (FALL, UNSAMPLED, None),
}


class Records:
    """Arrays by fish and season, for the fish that were caught. Where nothing was seen, a code is -1."""

    def __init__(self, data: Encounters) -> None:
        self.data, self.notes = data, list[str]()
        table = data.records
        survey, size = self._coded("survey", list(SURVEYS)), self._coded("size", ["", *LEVELS["size"]]) - 1
        sex = np.maximum(self._coded("ripe", ["no", "", *LEVELS["sex"]]) - 2, -1)
        season, place, effort = np.array([[-1 if x is None else x for x in row] for row in SURVEYS.values()])[survey].T
        self.years = np.arange(table["year"].min(), table["year"].max() + 1)
        if len(self.years) < 2:
            data.refuse("the records are of one year, and migration is from one year to the next.")
        year, on_trip = table["year"].to_numpy() - self.years[0], (season == SPRING) & (place == TRIBUTARY)
        self.effort = self._effort(year, survey)
        passes = table["pass"].to_numpy()
        self._refuse(on_trip & np.isnan(passes), "the pass is missing. Spring captures need it: 1, 2, 3 and so on.")
        most = np.array([self.effort.get(name, self.years * np.nan) for name in SURVEYS])[survey, year]
        self._refuse(on_trip & (passes > most), "the pass is past the trip's effort. Give `occasions` the true effort.")
        self._refuse((place >= 0) & (size < 0), "the size is missing. A capture needs it: small or large.")

        fish, tags = pd.factorize(table["tag"], sort=True)
        at, shape = 2 * year + season, (len(tags), 2 * len(self.years))

        def highest(values: Any, rows: np.ndarray) -> np.ndarray:
            found = np.full(shape, -1)
            np.maximum.at(found, (fish[rows], at[rows]), np.broadcast_to(values, len(fish))[rows])
            return found

        caught, regular = highest(0, place >= 0) == 0, highest(0, (place >= 0) & (effort > 0)) == 0
        start = np.where(caught.any(axis=1), caught.argmax(axis=1), shape[1])
        used = (place >= 0) & ((effort > 0) | ((at == start[fish]) & ~regular[fish, at]))
        where, largest, ripe = highest(place, used), highest(size, used), highest(sex, used & on_trip)
        heard = highest(0, place < 0) == 0
        both = "this fish was also found in another river in this season, which the model rules out. Keep one record."
        self._refuse(used & (where[fish, at] != place), both)
        self._refuse((place < 0) & (season == FALL) & ~np.isin(where[fish, at], (-1, SAMPLED)), both)
        shrank = used & (largest[fish, at] < np.maximum.accumulate(largest, axis=1)[fish, at])
        self._refuse(shrank, "this fish is small, but was large in an earlier season. Correct one of the sizes.")
        other_sex = used & on_trip & (sex >= 0) & (sex != ripe.max(axis=1)[fish])
        self._refuse(other_sex, "this fish is a ripe female here, and a ripe male elsewhere. Correct one record.")
        self._note(
            (place >= 0) & ~used, "captures outside the regular surveys are not first releases, and are not used"
        )
        self._note(
            used & (size < largest[fish, at]), "small fish were also large in the same season, and count as large"
        )
        self._note(used & ~on_trip & (sex >= 0), "records of ripeness are not from April or May, and are not used")
        self._note(start == shape[1], "fish were heard but never caught, and are not used")
        early = (place < 0) & (at <= start[fish]) & (start[fish] < shape[1])
        self._note(early, "detections are not after the season of first capture, and tell only who is a migrant")

        # The passes after a trip's first are pooled. A bit each: April's first, its later ones, and the same for May.
        pattern = np.zeros(shape, int)
        bit = 2 * (survey == list(SURVEYS).index("may")) + (passes > 1)
        np.bitwise_or.at(pattern, (fish[on_trip], at[on_trip]), 1 << bit[on_trip])

        kept = start < shape[1]
        if not kept.any():
            data.refuse("no fish was caught, and this model needs captures.")
        self.place, self.size, self.ripe, self.pattern = where[kept], largest[kept], ripe[kept], pattern[kept]
        self.heard, self.regular = heard[kept], regular[kept]
        self.subadult = np.full(len(tags), -1)  # the river in which it was caught before it was adult
        if "subadult" in table:
            np.maximum.at(self.subadult, fish, self._coded("subadult", ["", *LEVELS["river"]]) - 1)
        self.subadult = self.subadult[kept]
        self.histories = Histories(
            caught=self.place >= 0,
            heard=self.heard,
            ids=tuple(tags[kept]),
            covariates=table[table.columns[len(data.COLUMNS) :]].groupby(fish).first()[kept],
            occasions=pd.DataFrame(index=[f"{y} {season}" for y in self.years for season in ("spring", "fall")]),
            source=data.source,
        )

    def cells(self, animals: Animals, positions: slice, seasons: tuple[str, str], needed: Any = True) -> Cells:
        """By class and the seasons at ``positions``, with the covariates that have one value a year."""
        year, season = np.divmod(np.arange(2 * len(self.years))[positions], 2)
        cells = animals.occasions(needed, positions).without("abundance needs it for untagged fish too", *MARKING)
        own = {"year": Variable(year * 1.0, tuple(self.years.tolist())), "season": Variable(season * 1.0, seasons)}
        cells = replace(cells, variables={**cells.variables, **own})
        for name in self._covariates():
            by_year = self.data.occasions.groupby("year")[name]
            if by_year.nunique().max() <= 1:
                cells = cells.with_covariates({name: Variable.of(by_year.first().reindex(self.years))[year]})
        return cells

    def with_surveys(self, cells: Cells, *surveys: str) -> Cells:
        """Adds the covariates that differ within a year, to cells by class, year and, if several, survey."""
        wanted = pd.MultiIndex.from_product([self.years, surveys])
        for name in self._covariates():
            if name not in cells.variables:
                values = Variable.of(self.data.occasions.set_index(["year", "survey"])[name].reindex(wanted))
                cells = cells.with_covariates({name: replace(values, values=values.values.reshape(cells.shape[1:]))})
        return cells

    def _covariates(self) -> list[str]:
        return [name for name in self.data.occasions if name not in ("year", "survey", "effort")]

    def _effort(self, year: np.ndarray, survey: np.ndarray) -> dict[str, np.ndarray]:
        """By survey and year: 0 where the survey is neither listed nor recorded."""
        effort, made = {}, self.data.occasions
        if wrong := [name for name in made.get("survey", ()) if name not in SURVEYS]:
            raise DataError(f"`occasions` has the survey {wrong[0]!r}. The surveys are {listed(SURVEYS)}.")
        for code, (name, (_, _, usual)) in enumerate(SURVEYS.items()):
            if usual is None:
                continue
            recorded = np.isin(np.arange(len(self.years)), year[survey == code])
            given = pd.Series(dtype=float)
            if len(made):
                rows = made[made["survey"] == name]
                given = pd.to_numeric(rows.assign(effort=rows.get("effort", usual))["effort"].fillna(usual), "coerce")
                given = given.set_axis(rows["year"])
            if not ((given >= 0) & (given % 1 == 0)).all():
                raise DataError(f"The effort of {name} in `occasions` must be a whole number of passes or trips.")
            effort[name] = np.where(np.isin(self.years, given.index), given.reindex(self.years), usual * recorded)
            self._refuse((survey == code) & (effort[name][year] == 0), "`occasions` gives this survey no effort.")
            if len(absent := self.years[~recorded & ~np.isin(self.years, given.index)]):
                self.notes.append(f"The survey {name} has no records in {listed(absent)}, and is taken as not made.")
        return effort

    def _coded(self, column: str, allowed: list[str]) -> np.ndarray:
        values = self.data.records[column]
        codes = pd.Index(allowed).get_indexer(values.astype(object).fillna("").astype(str).str.lower())
        if bad := first(codes < 0):
            self.data.refuse(f"{column} is {values.iloc[bad[0]]!r}. Write {listed(filter(None, allowed))}.", *bad)
        return codes

    def _refuse(self, wrong: np.ndarray, problem: str) -> None:
        if bad := first(wrong):
            self.data.refuse(problem, *bad)

    def _note(self, which: np.ndarray, text: str) -> None:
        if which.any():
            self.notes.append(f"{which.sum()} {text}.")
