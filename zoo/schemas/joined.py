"""The data of a PyMC model that was fitted whole."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from zoo.errors import DataError, listed
from zoo.schemas.schema import Schema


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Joined(Schema):
    parts: Mapping[str, Schema]  # by the part's name
    entries: Mapping[str, str]  # by the part's name: its model in the catalogue
    options: Mapping[str, str]  # those that were set, by a name such as "dyed::unmarked"
    observed: Mapping[str, np.ndarray]  # the user's own observed variables
    potentials: tuple[str, ...] = ()  # the user's; they have no points

    def facts(self) -> dict[str, object]:
        facts: dict[str, object] = {}
        for name, data in self.parts.items():
            title = name or self.entries[name]
            facts[title] = str(data).splitlines()[0]
            facts |= {f"{title}: {fact}": value for fact, value in data.facts().items()}
        return facts | {name: f"{values.size} observed values" for name, values in self.observed.items()}

    def to_frame(self) -> pd.DataFrame:
        raise DataError(f"These are the data of several parts. Take one from `.parts`: {listed(self.parts)}.")

    def _check(self) -> None:
        """Each part has been checked."""
