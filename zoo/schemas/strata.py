"""Two samples, each divided into strata by time or place: marks go out in some, and come back in others."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import listed
from zoo.schemas.occasions import Label
from zoo.schemas.schema import Schema

MOST_STRATA = 200
UNMARKED = "unmarked"  # the name of the table's last row


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Strata(Schema):
    """The table of a stratified Petersen study. The strata are numbered, unless they are given labels."""

    released: np.ndarray  # by release stratum: the animals marked
    recaptured: np.ndarray  # by release stratum and recovery stratum
    unmarked: np.ndarray  # by recovery stratum: those caught without a mark
    release_strata: tuple[Label, ...] = ()
    recovery_strata: tuple[Label, ...] = ()
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)  # a row for each release stratum

    @property
    def never(self) -> np.ndarray:
        """By release stratum, the marked animals that were not recovered."""
        return self.released - self.recaptured.sum(axis=1)

    @property
    def n_animals(self) -> int:
        return int(self.released.sum() + self.unmarked.sum())

    def to_frame(self) -> pd.DataFrame:
        table = pd.DataFrame(np.vstack([self.recaptured, self.unmarked]), columns=list(map(str, self.recovery_strata)))
        table.insert(0, "release_stratum", [*map(str, self.release_strata), UNMARKED])
        return table.assign(never=np.append(self.never, 0))

    def facts(self) -> dict[str, object]:
        facts: dict[str, object] = {
            "release strata": f"{len(self.released)} ({listed(self.release_strata)})",
            "recovery strata": f"{len(self.unmarked)} ({listed(self.recovery_strata)})",
            "marked": int(self.released.sum()),
            "recaptured": int(self.recaptured.sum()),
            "caught unmarked": int(self.unmarked.sum()),
        }
        return facts | ({"covariates": listed(self.covariates.columns)} if len(self.covariates.columns) else {})

    def _read_options(self) -> Mapping[str, object]:
        return {"occasions": self.covariates.to_dict("list")} if len(self.covariates.columns) else {}

    def _name_row(self, row: int) -> str:
        return f"release stratum {self.release_strata[row]}"

    def _check(self) -> None:
        shape = np.shape(self.recaptured)
        if len(shape) != 2 or not 0 < min(shape) <= max(shape) <= MOST_STRATA:
            self.refuse(f"the recaptures need 1 to {MOST_STRATA} rows of release strata, and of recovery columns too.")
        self._set(
            release_strata=self._labels("release", self.release_strata, shape[0]),
            recovery_strata=self._labels("recovery", self.recovery_strata, shape[1]),
            covariates=self._table("the table of the release strata's covariates", self.covariates, shape[0]),
        )
        unmarked = self._numbers(UNMARKED, self.unmarked, shape[1:])
        if bad := first(~((unmarked >= 0) & (unmarked % 1 == 0) & (unmarked < 1e12))):
            self.refuse(
                f"the unmarked catch in recovery stratum {self.recovery_strata[bad[0]]} is {unmarked[bad]:g}. It must "
                "be a whole number, 0 or more."
            )
        self._set(
            recaptured=self._whole("a count of recaptures", self.recaptured, shape),
            released=self._whole("the number released", self.released, shape[:1]),
            unmarked=unmarked.astype(np.int64),
        )
        if bad := first(self.never < 0):
            again, released = self.recaptured[bad].sum(), self.released[bad]
            self.refuse(f"{again} were recaptured, but {released} released. Count each animal once.", *bad)
        if not self.released.any():
            self.refuse("no animal was marked.")

    def _labels(self, kind: str, given: tuple[Label, ...], n: int) -> tuple[Label, ...]:
        labels = tuple(pd.Index(given).tolist()) or tuple(range(1, n + 1))
        names = {str(label).lower() for label in labels} & {UNMARKED, "never", "release_stratum"}
        if len(labels) != n or len(set(map(str, labels))) != n or names:
            self.refuse(
                f"there are {n} {kind} strata, but their labels are {listed(labels)}. Give each one of its own, other "
                "than 'unmarked' or 'never'."
            )
        return labels
