"""From a row for each encounter to what each fish showed in each spring and fall."""

from dataclasses import dataclass, replace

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


@dataclass(frozen=True)
class _Rows:
    """The table's rows as codes. What a row doesn't show is -1."""

    fish: np.ndarray
    at: np.ndarray  # the season, counted through the study
    place: np.ndarray  # where it was caught; -1 if only heard
    size: np.ndarray
    sex: np.ndarray
    is_regular: np.ndarray  # from a survey that gives recaptures
    bit: np.ndarray  # on a spring trip: 0 for April's first pass, 1 for its later ones, and 2 and 3 for May's
    shape: tuple[int, int]  # fish x season

    def highest(self, values: np.ndarray | int, rows: np.ndarray) -> np.ndarray:
        """By fish and season, among these rows."""
        found = np.full(self.shape, -1)
        np.maximum.at(found, (self.fish[rows], self.at[rows]), np.broadcast_to(values, len(self.fish))[rows])
        return found

    def any(self, rows: np.ndarray) -> np.ndarray:
        return self.highest(0, rows) == 0


class Records:
    """Arrays by fish and season, for the fish that were caught. Where nothing was seen, a code is -1."""

    def __init__(self, data: Encounters) -> None:
        self.data, self.notes = data, list[str]()
        table = data.records
        fish, tags = pd.factorize(table["tag"], sort=True)
        rows = self._as_codes(fish, len(tags))
        in_hand, on_trip = rows.place >= 0, rows.bit >= 0

        # A capture outside the regular surveys counts only as a first release.
        caught, regular = rows.any(in_hand), rows.any(in_hand & rows.is_regular)
        start = np.where(caught.any(axis=1), caught.argmax(axis=1), rows.shape[1])
        used = in_hand & (rows.is_regular | ((rows.at == start[fish]) & ~regular[fish, rows.at]))
        place, size = rows.highest(rows.place, used), rows.highest(rows.size, used)
        ripe = rows.highest(rows.sex, used & on_trip)
        self._refuse_contradictions(rows, used, place, size, ripe)
        self._note_unused(rows, used, size, start)
        pattern = np.zeros(rows.shape, int)
        np.bitwise_or.at(pattern, (fish[on_trip], rows.at[on_trip]), 1 << rows.bit[on_trip])

        kept = caught.any(axis=1)
        if not kept.any():
            data.refuse("no fish was caught, and this model needs captures.")
        self.place, self.size, self.ripe, self.pattern = place[kept], size[kept], ripe[kept], pattern[kept]
        self.heard, self.regular = rows.any(~in_hand)[kept], regular[kept]
        subadult = np.full(len(tags), -1)  # the river in which it was caught before it was adult
        if "subadult" in table:
            np.maximum.at(subadult, fish, self._coded("subadult", ["", *LEVELS["river"]]) - 1)
        self.subadult = subadult[kept]
        self.histories = Histories(
            caught=self.place >= 0,
            heard=self.heard,
            ids=tuple(tags[kept]),
            covariates=table[table.columns[len(data.COLUMNS) :]].groupby(fish).first()[kept],
            occasions=pd.DataFrame(index=[f"{y} {season}" for y in self.years for season in ("spring", "fall")]),
            source=data.source,
        )

    def _as_codes(self, fish: np.ndarray, n_fish: int) -> _Rows:
        """Checks each row by itself, and sets ``years`` and ``effort``."""
        table = self.data.records
        survey = self._coded("survey", list(SURVEYS))
        size = self._coded("size", ["", *LEVELS["size"]]) - 1
        sex = np.maximum(self._coded("ripe", ["no", "", *LEVELS["sex"]]) - 2, -1)
        season, place, usual = np.array([[-1 if x is None else x for x in row] for row in SURVEYS.values()])[survey].T
        self.years = np.arange(table["year"].min(), table["year"].max() + 1)
        if len(self.years) < 2:
            self.data.refuse("the records are of one year, and migration is from one year to the next.")
        year = table["year"].to_numpy() - self.years[0]
        self.effort = self._effort(year, survey)

        passes, on_trip = table["pass"].to_numpy(), (season == SPRING) & (place == TRIBUTARY)
        self._refuse(on_trip & np.isnan(passes), "the pass is missing. Spring captures need it: 1, 2, 3 and so on.")
        most = np.array([self.effort.get(name, self.years * np.nan) for name in SURVEYS])[survey, year]
        self._refuse(on_trip & (passes > most), "the pass is past the trip's effort. Give `occasions` the true effort.")
        self._refuse((place >= 0) & (size < 0), "the size is missing. A capture needs it: small or large.")
        bit = np.where(on_trip, 2 * (survey == list(SURVEYS).index("may")) + (passes > 1), -1)
        return _Rows(fish, 2 * year + season, place, size, sex, usual > 0, bit, (n_fish, 2 * len(self.years)))

    def _refuse_contradictions(
        self, rows: _Rows, used: np.ndarray, place: np.ndarray, size: np.ndarray, ripe: np.ndarray
    ) -> None:
        """``place``, ``size`` and ``ripe`` are by fish and season."""
        own = rows.fish, rows.at
        both = "this fish was also found in another river in this season, which the model rules out. Keep one record."
        self._refuse(used & (place[own] != rows.place), both)
        heard_in_fall = (rows.place < 0) & (rows.at % 2 == FALL)
        self._refuse(heard_in_fall & ~np.isin(place[own], (-1, SAMPLED)), both)
        shrank = used & (size[own] < np.maximum.accumulate(size, axis=1)[own])
        self._refuse(shrank, "this fish is small, but was large in an earlier season. Correct one of the sizes.")
        other_sex = used & (rows.bit >= 0) & (rows.sex >= 0) & (rows.sex != ripe.max(axis=1)[rows.fish])
        self._refuse(other_sex, "this fish is a ripe female here, and a ripe male elsewhere. Correct one record.")

    def _note_unused(self, rows: _Rows, used: np.ndarray, size: np.ndarray, start: np.ndarray) -> None:
        """``start`` is each fish's season of first capture, or one past the last."""
        never = start == rows.shape[1]
        irregular = (rows.place >= 0) & ~used
        self._note(irregular, "captures outside the regular surveys are not first releases, and are not used")
        grew = used & (rows.size < size[rows.fish, rows.at])
        self._note(grew, "small fish were also large in the same season, and count as large")
        ripe_in_fall = used & (rows.bit < 0) & (rows.sex >= 0)
        self._note(ripe_in_fall, "records of ripeness are not from April or May, and are not used")
        self._note(never, "fish were heard but never caught, and are not used")
        early = (rows.place < 0) & (rows.at <= start[rows.fish]) & ~never[rows.fish]
        self._note(early, "detections are not after the season of first capture, and tell only who is a migrant")

    def cells(
        self, animals: Animals, positions: slice, seasons: tuple[str, str], needed: np.ndarray | bool = True
    ) -> Cells:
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
