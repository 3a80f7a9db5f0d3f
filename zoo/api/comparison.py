"""Fits ranked against each other, as users hold them."""

import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from zoo.api.fit import Fit, results_of
from zoo.errors import DataError, FitWarning, unknown
from zoo.inference.ranking import Ranking, ranked, why_not
from zoo.printing import as_text, wrapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Comparison(pd.DataFrame):
    """What ``zoo.compare`` returns: a DataFrame that keeps its fits. What is taken from it is a plain DataFrame."""

    _metadata: ClassVar[list[str]] = ["_fits", "_by", "_c_hat"]
    _fits: dict[str, Fit]
    _by: str
    _c_hat: float | None

    @property
    def verdict(self) -> str:
        """Which model is best, and which can't be told from it."""
        return self._ranking.verdict

    def average(self) -> pd.DataFrame:
        """The parameters and derived quantities averaged over the models by their weights, laid out as a summary."""
        from zoo.inference.averaging import average

        return average(self._ranking.fits, self["weight"], max(self._c_hat or 1, 1))

    def plot(self) -> "Figure":
        """A matplotlib figure of the differences and the weights."""
        from zoo.report import plots

        return plots.of_comparison(self._ranking)

    def report(self, path: str | PathLike[str] = "comparison.html", *, overwrite: bool = False) -> Path:
        """Writes one HTML page that needs no other file. ``overwrite`` replaces an earlier report, but nothing else."""
        from zoo.report import pages

        return pages.write(self._page(), path, overwrite)

    def __repr__(self) -> str:
        ranking = self._ranking
        return f"{as_text(ranking.shown(), ranking.formats())}\n\n{wrapped(ranking.verdict, hang='')}"

    def _repr_html_(self) -> str:
        from zoo.report import pages

        return pages.notebook("comparison", comparison=self._ranking)

    @property
    def _ranking(self) -> Ranking:
        results = {name: results_of(fit) for name, fit in self._fits.items()}
        return Ranking(pd.DataFrame(self), results, self._by, self._c_hat)

    def _page(self, command: str | None = None) -> str:
        from zoo.report import pages

        return pages.of_comparison(self._ranking, self.average(), self._fits[self.index[0]].check(), command)


def as_comparison(table: pd.DataFrame, fits: Mapping[str, Fit], by: str, c_hat: float | None) -> Comparison:
    comparison = Comparison(table)
    comparison._fits, comparison._by, comparison._c_hat = dict(fits), by, c_hat  # noqa: SLF001
    return comparison


def page_of(comparison: Comparison, command: str) -> str:
    """The report's HTML, with the command that made it."""
    return comparison._page(command)  # noqa: SLF001


def compare(fits: Mapping[str, Fit], *, by: str | None = None, c_hat: float | str | None = None) -> Comparison:
    """A table by name, best first. The criteria are on the deviance scale, so lower is better.

    by: "waic" (the default) or "loo" for NUTS fits, and "aicc" for maximum likelihood. ``delta``, ``delta_se`` and
        ``weight`` are of that criterion.
    c_hat: for maximum likelihood, the overdispersion, which makes the criterion QAICc. "auto" takes it from the
        checks of the fit with the most parameters.
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise DataError(
            "compare needs fits by name, such as {'constant': a, 'yearly': b}, each from zoo.fit or zoo.load."
        )
    (reference, first), *others = fits.items()
    for name, fit in others:
        if reason := why_not(results_of(first), results_of(fit), repr(reference), repr(name)):
            raise DataError(f"{reference!r} and {name!r} can't be compared: {reason}")
    inflation = None if c_hat is None else _overdispersion(c_hat, fits)
    criteria = ("waic", "loo") if first.method != "ml" else ("aicc",) if inflation is None else ("qaicc",)
    by = by or criteria[0]
    if by not in criteria:
        raise unknown("criterion", by, criteria, f"for fits by method={first.method!r}{' with c_hat' * bool(c_hat)}")

    table = ranked({name: results_of(fit) for name, fit in fits.items()}, by, inflation)
    for name, fit in fits.items():
        if not fit.converged:
            warnings.warn(f"{name}: {results_of(fit).verdict()}", FitWarning, stacklevel=2)
    return as_comparison(table, fits, by, inflation)


def _overdispersion(c_hat: object, fits: Mapping[str, Fit]) -> float:
    if any(fit.method != "ml" for fit in fits.values()):
        raise DataError("c_hat is for QAICc, which needs fits by method='ml'. With NUTS, try a random effect.")
    if c_hat == "auto":
        name = max(fits, key=lambda name: fits[name].n_parameters or 0)
        if (found := fits[name].check().c_hat) is None:
            raise DataError(f"No check of {name!r} can estimate c-hat from these data. Give it as a number.")
        return found
    if isinstance(c_hat, bool) or not isinstance(c_hat, int | float | np.number) or not 0 <= c_hat < np.inf:
        raise DataError(f"c_hat can't be {c_hat!r}. Give a number such as fit.check().c_hat, or 'auto'.")
    return float(c_hat)
