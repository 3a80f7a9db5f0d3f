"""Fits ranked against each other, as users hold them."""

import warnings
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, ClassVar

import numpy as np
import pandas as pd

from zoo.api.fit import Fit, results_of
from zoo.errors import DataError, FitWarning, unknown
from zoo.inference.naming import names_of
from zoo.inference.ranking import Ranking, ranked, why_not, why_unranked, with_failures
from zoo.inference.weights import KINDS, by_term
from zoo.printing import as_text, wrapped

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_REASONS = 3  # in the error for a set whose models all fail


class Comparison(pd.DataFrame):
    """What ``zoo.compare`` returns: a DataFrame that keeps its fits. What is taken from it is a plain DataFrame."""

    _metadata: ClassVar[list[str]] = ["_fits", "_by", "_c_hat", "_stacked", "_failures"]
    _fits: dict[str, Fit]
    _by: str
    _c_hat: float | None
    _stacked: bool = False
    _failures: Mapping[str, str] = MappingProxyType({})

    @property
    def fits(self) -> dict[str, Fit]:
        """The fits by name, the best first."""
        return {name: self._fits[name] for name in self.index if name in self._fits}

    @property
    def verdict(self) -> str:
        """Which model is best, and which can't be told from it."""
        return self._ranking.verdict

    def average(self) -> pd.DataFrame:
        """The parameters and derived quantities averaged over the models by their weights, laid out as a summary."""
        from zoo.inference.averaging import average

        ranking = self._ranking
        return average(ranking.fits, ranking.table["weight"], max(self._c_hat or 1, 1))

    def term_weights(self) -> pd.DataFrame:
        """For each term of each formula, the summed ``weight`` of the ``models`` that have it. The heaviest come first.

        Terms can be set against each other only if about as many models have each.
        """
        return by_term(self._ranking.fits, self["weight"])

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
        results = {name: results_of(fit) for name, fit in self._fits.items() if name not in self._failures}
        table = pd.DataFrame(self).drop(index=list(self._failures), errors="ignore")
        return Ranking(table, results, self._by, self._c_hat, self._stacked, self._failures)

    def _page(self, command: str | None = None) -> str:
        from zoo.report import pages

        ranking = self._ranking
        checks = self._fits[ranking.table.index[0]].check()
        return pages.of_comparison(ranking, self.average(), self.term_weights(), checks, command)


def page_of(comparison: Comparison, command: str) -> str:
    """The report's HTML, with the command that made it."""
    return comparison._page(command)  # noqa: SLF001


def compare(
    fits: Mapping[str, Fit] | Sequence[Fit],
    *,
    by: str | None = None,
    c_hat: float | str | None = None,
    weights: str = "akaike",
) -> Comparison:
    """A table by name, best first. The criteria are on the deviance scale, so lower is better.

    fits: by name; or a list, whose fits are named by their formulas, such as "phi(time) p(.)".
    by: "waic" (the default) or "loo" for NUTS fits, and "aicc" for maximum likelihood. ``delta``, ``delta_se`` and
        ``weight`` are of that criterion.
    c_hat: for maximum likelihood, the overdispersion, which makes the criterion QAICc. "auto" takes it from the
        checks of the fit with the most parameters.
    weights: "akaike", in proportion to exp(-delta / 2); or for NUTS fits "stacking", the mixture that predicts best.
    """
    fits = _by_name(fits)
    (reference, first), *others = fits.items()
    for name, fit in others:
        if reason := why_not(results_of(first), results_of(fit), repr(reference), repr(name)):
            raise DataError(f"{reference!r} and {name!r} can't be compared: {reason}")
    return _ranked(fits, {}, check_ranking(first.method, by, c_hat, weights), c_hat, weights)


def compare_set(
    outcomes: Mapping[str, Fit | str], by: str | None, c_hat: float | str | None, weights: str
) -> Comparison:
    """As ``compare``, of fits and of the reasons for which others failed. What can't be ranked is a row too."""
    fits = {name: fit for name, fit in outcomes.items() if isinstance(fit, Fit)}
    failures = {name: f"FAILED: {reason}" for name, reason in outcomes.items() if isinstance(reason, str)}
    reference = None
    for name, fit in fits.items():
        by = check_ranking(fit.method, by, c_hat, weights)
        if reason := why_unranked(results_of(fit), by):
            failures[name] = f"NOT RANKED: it has {reason}"
        elif reason := why_not(results_of(fits[reference := reference or name]), results_of(fit), reference, name):
            failures[name] = f"NOT RANKED beside {reference}: {reason}"
    if reference is None or by is None:
        examples = {reason: name for name, reason in reversed(failures.items())}
        said = [f"{name}: {reason}" for reason, name in reversed(examples.items())][:MOST_REASONS]
        raise DataError("\n  ".join(["No model of the set could be ranked.", *said]))
    if failures:
        name, reason = next(iter(failures.items()))
        text = f"{len(failures)} of the {len(outcomes)} models can't be ranked; the table's notes say why."
        warnings.warn(f"{text} {name}: {reason}", FitWarning, stacklevel=3)
    return _ranked(fits, failures, by, c_hat, weights)


def check_ranking(method: str, by: str | None, c_hat: object, weights: str) -> str:
    """The criterion, if fits by this method can be ranked as asked."""
    if c_hat is not None and method != "ml":
        raise DataError("c_hat is for QAICc, which needs fits by method='ml'. With NUTS, try a random effect.")
    is_number = isinstance(c_hat, int | float | np.number) and not isinstance(c_hat, bool) and 0 <= c_hat < np.inf
    if not (is_number or c_hat is None or (isinstance(c_hat, str) and c_hat == "auto")):
        raise DataError(f"c_hat can't be {c_hat!r}. Give a number such as fit.check().c_hat, or 'auto'.")
    criteria = ("waic", "loo") if method != "ml" else ("aicc",) if c_hat is None else ("qaicc",)
    if by and by not in criteria:
        given = "" if c_hat is None else " with c_hat"
        raise unknown("criterion", by, criteria, f"for fits by method={method!r}{given}")
    if weights not in KINDS:
        raise unknown("kind of weights", weights, KINDS)
    if weights == "stacking" and method == "ml":
        raise DataError("Stacking needs each point's WAIC or LOO, and so fits by NUTS. Leave out weights for AICc's.")
    return by or criteria[0]


def _ranked(
    fits: Mapping[str, Fit], failures: Mapping[str, str], by: str, c_hat: float | str | None, weights: str
) -> Comparison:
    rivals, stacked = {name: fit for name, fit in fits.items() if name not in failures}, weights == "stacking"
    inflation = _overdispersion(rivals) if c_hat == "auto" else None if c_hat is None else float(c_hat)
    table = ranked({name: results_of(fit) for name, fit in rivals.items()}, by, inflation, stacked)
    for name, fit in rivals.items():
        if not fit.converged:
            warnings.warn(f"{name}: {results_of(fit).verdict()}", FitWarning, stacklevel=3)
    comparison = Comparison(with_failures(table, failures))
    kept = {"_fits": dict(fits), "_by": by, "_c_hat": inflation, "_stacked": stacked, "_failures": dict(failures)}
    for name, value in kept.items():
        setattr(comparison, name, value)
    return comparison


def _by_name(fits: Mapping[str, Fit] | Sequence[Fit]) -> Mapping[str, Fit]:
    given = list(fits.values()) if isinstance(fits, Mapping) else fits
    if not isinstance(given, Sequence) or not given or not all(isinstance(fit, Fit) for fit in given):
        raise DataError(
            "compare needs a list of fits, or fits by name, such as {'constant': a, 'yearly': b}, each from zoo.fit "
            "or zoo.load."
        )
    if isinstance(fits, Mapping):
        return fits
    return dict(zip(names_of([results_of(fit) for fit in given]), given, strict=True))


def _overdispersion(fits: Mapping[str, Fit]) -> float:
    name = max(fits, key=lambda name: fits[name].n_parameters or 0)
    if (found := fits[name].check().c_hat) is None:
        raise DataError(f"No check of {name!r} can estimate c-hat from these data. Give it as a number.")
    return found
