"""The schemas that are one table, with a row for each day or survey."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.schemas.schema import Schema


def nothing() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Series(Schema):
    COLUMNS: ClassVar[tuple[str, ...]]
    OPTIONAL: ClassVar[tuple[str, ...]] = ()
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)

    def to_frame(self) -> pd.DataFrame:
        columns = {name: getattr(self, name) for name in (*self.COLUMNS, *self.OPTIONAL)}
        own = pd.DataFrame({name: values for name, values in columns.items() if values is not None})
        return pd.concat([own, self.covariates], axis=1)

    def _name_row(self, row: int) -> str:
        return f"{self.COLUMNS[0]} {np.asarray(getattr(self, self.COLUMNS[0]))[row]:g}"

    def _check_counts(self, *names: str) -> None:
        rows = np.size(getattr(self, names[0]))
        if rows == 0:
            self.refuse(f"there are no rows. Give one for each {self.COLUMNS[0]}.")
        self._set(**{names[0]: self._numbers(names[0], getattr(self, names[0]), (rows,))})
        self._set(**{name: self._whole(name, getattr(self, name), (rows,)) for name in names})
        self._set(covariates=self._table("covariates", self.covariates, rows))


@dataclass(frozen=True)
class Away:
    """Animals outside the site that are listened for until the same day. The counts are for each of ``rows``."""

    rows: np.ndarray
    exits: np.ndarray
    entries: np.ndarray


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Telemetry(Series):
    """Daily counts of telemetered animals at a site. Each is followed from a day on which it is inside."""

    COLUMNS = ("day", "inside", "exits", "entries", "losses")
    OPTIONAL = ("released", "retired", "resumed", "array_down", "expiring")
    day: np.ndarray
    inside: np.ndarray  # at the start of the day
    exits: np.ndarray
    entries: np.ndarray
    losses: np.ndarray  # transmitters that stopped inside the site
    released: np.ndarray | None = None  # new animals, which are first inside on the next day
    retired: np.ndarray | None = None  # of those inside, followed no further: a transmitter's life or the array ends
    resumed: np.ndarray | None = None  # inside on the next day, and so heard for the first time since downtime
    array_down: np.ndarray | None = None  # 1 on a day when nobody could be heard
    # The exits and entries of transmitters whose life ends within the study, each with its last day: "out:12 in:30".
    expiring: tuple[str, ...] | None = None

    @classmethod
    def of_animals(
        cls,
        inside: np.ndarray,
        lost: np.ndarray,
        last_day: np.ndarray,
        down: np.ndarray,
        first_day: int = 1,
        **fields: Any,
    ) -> "Telemetry":
        """The counts, from whether each animal is known to be ``inside`` on each day. The last day has no row.

        By animal, ``lost`` says that its transmitter stopped on its last day inside, and ``last_day``, counted from 0,
        is the end of that transmitter's life. ``down`` is by day.
        """
        today, tomorrow = inside[:, :-1], inside[:, 1:]
        n = today.shape[1]
        followed = np.zeros_like(today)  # by animal and row: tomorrow will show what it did today
        for t in range(n):
            known = today[:, t] | followed[:, t - 1] if t else today[:, t]
            followed[:, t] = known & (t < last_day) & ~down[t + 1]
        last_inside = n - inside[:, ::-1].argmax(axis=1)
        stops = followed & today & lost[:, None] & (np.arange(n) == last_inside[:, None])
        leaves, returns = followed & today & ~tomorrow & ~stops, followed & ~today & tomorrow
        joins, is_new = tomorrow & ~followed, ~np.logical_or.accumulate(today, axis=1)

        words: list[list[str]] = [[] for _ in range(n)]
        for way, moves in (("out", leaves), ("in", returns)):
            for animal, t in zip(*np.nonzero(moves & (last_day < n)[:, None]), strict=True):
                words[t].append(f"{way}:{first_day + last_day[animal]}")
        optional = {
            "released": (joins & is_new).sum(axis=0),
            "retired": (today & ~followed).sum(axis=0),
            "resumed": (joins & ~is_new).sum(axis=0),
            "array_down": down[:-1].astype(int),
            "expiring": tuple(" ".join(sorted(own)) for own in words),
        }
        return cls(
            day=first_day + np.arange(n),
            inside=today.sum(axis=0),
            exits=leaves.sum(axis=0),
            entries=returns.sum(axis=0),
            losses=stops.sum(axis=0),
            **{name: values for name, values in optional.items() if any(values)},
            **fields,
        )

    @property
    def followed(self) -> np.ndarray:
        """By day, the animals inside whose next move is seen."""
        return self.inside - self._or_none(self.retired)

    @property
    def joined(self) -> np.ndarray:
        """By day, the animals that are followed from the next day."""
        return self._or_none(self.released) + self._or_none(self.resumed)

    @property
    def blind(self) -> np.ndarray:
        """By day, whether its moves go unseen, since the array is down on the next."""
        return np.append(self._or_none(self.array_down)[1:] > 0, False)

    def away(self) -> list[Away]:
        """The animals outside, in groups by the day on which listening for them ends."""
        n = len(self.day)
        breaks = np.append(np.flatnonzero(self.blind), n)
        until = breaks[np.searchsorted(breaks, np.arange(n))]  # by row, the first row that is not seen
        counts: dict[int, np.ndarray] = defaultdict(lambda: np.zeros((2, n), np.int64))  # exits and entries by row
        for t in np.flatnonzero(~self.blind).tolist():
            counts[until[t]][:, t] = self.exits[t], self.entries[t]
        for t, way, last in self._expiring_moves():
            counts[until[t]][way, t] -= 1
            counts[min(last, until[t])][way, t] += 1
        groups = []
        for end, moves in sorted(counts.items()):
            start = (until == end).argmax() if end in breaks else moves.any(axis=0).argmax()
            groups.append(Away(np.arange(start, end), *moves[:, start:end]))
        return groups

    def _or_none(self, counts: np.ndarray | None) -> np.ndarray:
        return np.zeros(len(self.day), np.int64) if counts is None else counts

    def _expiring_moves(self) -> Iterator[tuple[int, int, int]]:
        """Each one's row, 0 for an exit or 1 for an entry, and the row of its transmitter's last day."""
        for t, text in enumerate(self.expiring or ()):
            room = [self.exits[t], self.entries[t]]
            for word in text.split():
                found = re.fullmatch(r"(out|in):([0-9]{1,9})", word)
                if not found or int(found[2]) <= self.day[t]:
                    self.refuse(f"expiring has {word[:20]!r}. Write out:12 or in:12, with a later day than this.", t)
                way = int(found[1] == "in")
                room[way] -= 1
                if room[way] < 0:
                    self.refuse("expiring lists more exits or entries than the day has. Correct one of them.", t)
                yield t, way, int(found[2]) - int(self.day[0])

    def _check(self) -> None:
        self._check_counts(*self.COLUMNS, *(name for name in self.OPTIONAL[:-1] if getattr(self, name) is not None))
        if self.expiring is not None:
            self._set(expiring=tuple(map(str, self.expiring)))
            if len(self.expiring) != len(self.day):
                self.refuse(f"expiring has {len(self.expiring)} values for {len(self.day)} days.")
        if bad := first(np.diff(self.day) != 1):
            self.refuse(f"the row before is day {self.day[bad]}. Give one row for every day.", bad[0] + 1)
        if bad := first(self.exits + self.losses > self.followed):
            self.refuse(
                f"{self.exits[bad]} exits and {self.losses[bad]} losses are more than the {self.followed[bad]} inside"
                f"{'' if self.retired is None else ' and not retired'}. Check the counts; `inside` is the number at "
                "the start of the day.",
                *bad,
            )
        if bad := first(self.blind & (self.followed + self.entries > 0)):
            self.refuse("the array is down on the next day, so all inside must be `retired`, and none enters.", *bad)
        self._check_balance()

    def _check_balance(self) -> None:
        remaining = self.followed - self.losses - self.exits + self.entries + self.joined
        if bad := first(remaining[:-1] != self.inside[1:]):
            signs = {"losses": "-", "exits": "-", "entries": "+", "released": "+", "retired": "-", "resumed": "+"}
            columns = {name: counts for name in signs if (counts := getattr(self, name)) is not None}
            terms = " ".join(f"{signs[name]} {counts[bad]} {name}" for name, counts in columns.items())
            self.refuse(
                f"the counts don't balance. {self.inside[bad[0] + 1]} are inside, but the day before ends with "
                f"{self.inside[bad]} inside {terms} = {remaining[bad]}. Correct one of the two rows; animals released "
                "later go in a column `released`, on the day before they are first inside.",
                bad[0] + 1,
            )
        for group in self.away():
            net = group.exits - group.entries
            outside = np.cumsum(net) - net
            if bad := first(group.entries > outside):
                self.refuse(
                    f"the counts don't balance: {group.entries[bad]} entries, but at most {outside[bad]} were outside. "
                    "Begin on the day of release, and don't count an animal that leaves and returns within a day.",
                    int(group.rows[bad]),
                )

    def facts(self) -> dict[str, object]:
        released = self._or_none(self.released)
        facts: dict[str, object] = {
            "animals": self.inside[0] + released.sum(),
            "days": f"{len(self.day)} ({self.day[0]} to {self.day[-1]})",
            **{name: getattr(self, name).sum() for name in ("exits", "entries", "losses")},
        }
        if released.any():
            facts["released after the first day"] = released.sum()
        if self.array_down is not None:
            facts["days of downtime"] = np.count_nonzero(self.array_down)
        return {**facts, "covariates": listed(self.covariates)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Surveys(Series):
    """The animals seen in each survey, and the tagged among them."""

    COLUMNS = ("day", "gear", "seen", "tagged")
    day: np.ndarray
    gear: tuple[str, ...]
    seen: np.ndarray
    tagged: np.ndarray

    def _check(self) -> None:
        self._check_counts("day", "seen", "tagged")
        if len(self.gear) != len(self.day):
            self.refuse(f"there are {len(self.gear)} gears for {len(self.day)} surveys.")
        self._set(gear=tuple(map(str, self.gear)))
        if bad := first(self.tagged > self.seen):
            self.refuse(
                f"more tagged ({self.tagged[bad]}) than seen ({self.seen[bad]}). `seen` must include the tagged.", *bad
            )

    def facts(self) -> dict[str, object]:
        return {
            "surveys": len(self.day),
            "days": listed(np.unique(self.day)),
            "gears": listed(dict.fromkeys(self.gear)),
            "seen": self.seen.sum(),
            "tagged": self.tagged.sum(),
            "covariates": listed(self.covariates),
        }
