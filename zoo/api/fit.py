"""A fitted model, as users hold it."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo.api import storage
from zoo.checks.verdict import Checks
from zoo.errors import DataError, FitWarning
from zoo.inference import decoding
from zoo.inference.results import Findings, Results
from zoo.lazy import pm
from zoo.modelling import simulation
from zoo.modelling.builder import Builder
from zoo.modelling.draws import Draws
from zoo.schemas.joined import Joined

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pymc import Model
    from xarray import DataTree


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(Findings):
    """What ``zoo.fit`` and ``zoo.load`` return.

    ``zoo.fit(fit.model, fit.data, method=fit.method, **fit.options)`` repeats it.
    """

    # As in Results.
    _table: pd.DataFrame
    _points: pd.DataFrame
    _draws: np.ndarray
    _first_loglik: float

    def summary(self) -> pd.DataFrame:
        """A row for each distinct value, on the natural scale: the posterior median or MLE, with its 95% interval."""
        return self._results.flagged(self._table.drop(columns="role"), warn=True)

    def check(self) -> Checks:
        """Whether to trust this fit: convergence, goodness of fit, identifiability, the priors' part, WAIC and LOO."""
        return self._checks

    def to_arviz(self, *, thin: int = 1, predictive: bool = True, max_gb: float = 2.0) -> "DataTree":
        """``idata`` with the groups observed_data, log_likelihood, posterior_predictive, prior and log_prior.

        thin: keep one draw in so many.
        predictive: False leaves out the posterior predictive, which takes the longest.
        max_gb: the most memory that the arrays by draw and point may take.
        """
        if self.method == "ml":
            raise DataError("ArviZ's functions need draws. Fit with method='nuts'; this fit's estimates are in idata.")
        thin, max_gb = simulation.whole("thin", thin), float(simulation.amounts("max_gb", max_gb))

        from zoo.inference.groups import to_arviz

        return to_arviz(self._with_model, thin, predictive, max_gb)

    def plot(self, kind: str = "estimates") -> "Figure":
        """A matplotlib figure of the "estimates", the "fit" to the data, the "priors" or the "data"."""
        from zoo.report import plots

        return plots.of_fit(self._results if kind == "data" else self._with_model, self.check, kind)

    def predict(
        self, parameter: str, table: pd.DataFrame | Mapping[str, ArrayLike] | None = None, /, **covariates: ArrayLike
    ) -> pd.DataFrame:
        """A parameter at new values of its covariates, as in ``fit.predict("phi", mass=[10, 20])``.

        There is a row for each combination of the values given, and of the rows of ``table`` if there is one. Of the
        covariates left out, a factor takes each of its levels and a number its mean.
        """
        from zoo.inference.prediction import predict

        return self._results.flagged(predict(self._with_model.examined, parameter, table, covariates), warn=True)

    def profile(self, *names: str) -> pd.DataFrame:
        """The summary's rows for these quantities, or for all the parameters, with 95% profile-likelihood limits.

        For a fit by maximum likelihood. A derived quantity's limits also allow for the chance in the quantity itself.
        """
        from zoo.inference.uncertainty import profile

        return profile(self._with_model, names)

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the coefficients, on their link scales: the posterior's, or the estimates'."""
        from zoo.inference.uncertainty import covariance

        if not self.converged:
            warnings.warn(self._results.verdict(), FitWarning, stacklevel=2)
        return covariance(self._with_model)

    def report(self, path: str | PathLike[str] = "report.html", *, overwrite: bool = False) -> Path:
        """Writes one HTML page that needs no other file. ``overwrite`` replaces an earlier report, but nothing else."""
        from zoo.report import pages

        return pages.write(pages.of_fit(self._with_model, self.check()), path, overwrite)

    def states(self) -> pd.DataFrame:
        """Each animal's probability of being in each state on each occasion, and its most likely path."""
        return self._decoded(decoding.states)

    def animals(self) -> pd.DataFrame:
        """What was summed out, by animal, given its history: its own effects, its class, its missing covariates."""
        return self._decoded(decoding.animals)

    def save(self, path: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Writes one NetCDF file, whole or not at all. ``overwrite`` replaces an earlier fit, but no other file."""
        contents = self._contents()
        storage.write(path, contents.pop("idata"), contents, overwrite)

    def __repr__(self) -> str:
        return self._results.as_text()

    def _repr_html_(self) -> str:
        from zoo.report import pages

        return pages.notebook("fit", fit=self._results)

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _decoded(self, table: Callable[[Builder, Draws], pd.DataFrame]) -> pd.DataFrame:
        from zoo.inference.joint import by_part

        b, draws = self._with_model.built
        return by_part(table, b, draws) if isinstance(self.data, Joined) else table(b, draws)

    def _contents(self) -> dict[str, Any]:
        return {field.name.lstrip("_"): getattr(self, field.name) for field in fields(self)}

    @cached_property
    def _results(self) -> Results:
        return Results(**self._contents())

    @property
    def _with_model(self) -> Results:
        self._results.built[0].check_unchanged()
        return self._results

    @cached_property
    def _checks(self) -> Checks:
        from zoo.checks import parts, run

        return (parts if isinstance(self.data, Joined) else run).after_fitting(self._with_model)


def as_fit(results: Results) -> Fit:
    fit = Fit(**{field.name: getattr(results, field.name.lstrip("_")) for field in fields(Fit)})
    vars(fit)["_results"] = results  # it may hold the model, which then needn't be built again
    return fit


def results_of(fit: Fit) -> Results:
    """What lies behind a Fit, for the rest of the package."""
    return fit._results  # noqa: SLF001


def save_quickly(fit: Fit, path: Path) -> None:
    """For the many fits of a set. ``load`` opens the file as any other, but ArviZ finds only draws in it."""
    if fit.method != "ml":
        fit.save(path, overwrite=True)
        return
    contents = fit._contents()  # noqa: SLF001
    storage.write_without_groups(path, contents.pop("idata"), contents)


def load(path: str | PathLike[str], model: "Model | None" = None) -> Fit:
    """Opens a file written by ``Fit.save``. It holds only numbers and text, so opening it runs no code.

    model: for the fit of a ``pm.Model``, that model built again. Its checks, plots and report need it.
    """
    idata, contents = storage.read(path)
    contents.setdefault("cautions", {})  # release 0.1 had none
    try:
        known = {field.name: contents[field.name.lstrip("_")] for field in fields(Fit) if field.name != "idata"}
    except KeyError as error:
        raise DataError(f"{path} is damaged: it lacks {error}. Fit the model again.") from error
    fit = Fit(idata=idata, **known)
    return fit if model is None else _rejoined(results_of(fit), model, path)


def _rejoined(results: Results, model: "Model", path: str | PathLike[str]) -> Fit:
    from zoo.modelling.joint import Joint

    if not isinstance(results.data, Joined) or not isinstance(model, pm.Model):
        raise DataError("model= takes the pm.Model that was given to zoo.fit. A fit of the catalogue's needs none.")
    joint = Joint(model, ml=results.method == "ml")
    draws = results.draws_of(joint)
    if draws is None or not joint.prior_table().equals(results.priors):
        raise DataError(f"This is not the model of {path}: its variables, priors or data differ. Build it as it was.")
    return as_fit(replace(results, kept=(joint, draws)))
