"""Which months of a study belong to which year class."""

import numpy as np

from zoo import DataError, Rivers
from zoo.extend import Cells, Tensor, listed, pt

from .errors import by_year


class Calendar:
    """The cohorts that are followed, and their months as rows of ``data.months``."""

    def __init__(self, data: Rivers, july: int, fall: int) -> None:
        if not july < fall:
            raise DataError(f"fall_month is {fall}, and must come after july_month, {july}.")
        if data.cohorts is None:
            raise DataError(
                "These data have no estimates of abundance in the nursery. Add them with "
                "zoo.models.age0.outmigration_data(rivers, summer_fit, fall_fit), or give them as `cohorts`."
            )
        self.cohorts = cohorts = data.cohorts
        self.n = n = len(data.months)
        begins = 12 * (cohorts.year - data.months["year"][0]) + july - data.months["month"][0]
        self.estimated = np.isfinite(cohorts.abundance) | np.isfinite(cohorts.fall)
        self.followed = self.estimated & (begins >= 0) & (begins + fall - july < n)
        if not self.followed.any():
            raise DataError(
                f"The years don't match: the abundances are of {listed(cohorts.year[self.estimated])}, and the months "
                f"{data.month_labels[0]} to {data.month_labels[-1]} hold the summer of none of them. "
                "Check the years in both."
            )
        self.years, self.july = cohorts.year[self.followed], begins[self.followed]
        self.summer = self.july[:, None] + np.arange(fall - july)
        self.trips = np.flatnonzero(data.months["mainstem"])
        # A cohort's migrants are counted up to the first mainstem trip of the fall.
        self.flowing = np.zeros(n, bool)
        for start, end in zip(self.july, self.summer[:, -1] + 1, strict=True):
            later = self.trips[(self.trips >= end) & (self.trips < start + 12)]
            self.flowing[start : later[0] if len(later) else end] = True

    def cells(self) -> Cells:
        return by_year(self.cohorts).only(self.followed)

    def monthly(self, yearly: Tensor, months: np.ndarray) -> Tensor:
        """Each cohort's value in its ``months``, and 0 elsewhere."""
        which = np.full(self.n, -1)
        which[months] = np.arange(len(months))[:, None]
        return pt.concatenate([yearly, [0.0]])[which]
