"""A fit's results as a plain record, which is what the checks, plots and pages are handed."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zoo.errors import DataError, FitWarning, listed
from zoo.inference import glance
from zoo.modelling.builder import Builder
from zoo.modelling.draws import Draws
from zoo.modelling.entry import Entry
from zoo.modelling.registry import find, lookup
from zoo.printing import as_text, wrapped
from zoo.schemas.joined import Joined
from zoo.schemas.schema import Schema

if TYPE_CHECKING:
    from xarray import DataTree

    from zoo.inference.examined import Examined

ROWS_PRINTED = 25  # of any one quantity


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings:
    """The part of the results that users see as a Fit's attributes."""

    model: str
    method: str
    data: Schema
    options: Mapping[str, Any]
    priors: pd.DataFrame  # each parameter's formula, link and priors
    idata: "DataTree"  # ArviZ's DataTree; for maximum likelihood, the groups `estimate` and `se`
    problems: tuple[str, ...]  # why it has not converged
    notes: tuple[str, ...]
    versions: Mapping[str, str]
    loglik: float | None = None  # these three are for maximum likelihood
    aicc: float | None = None
    n_parameters: int | None = None  # the estimable ones
    cautions: Mapping[str, str] = field(default_factory=dict)  # the notes that mark rows, each with its short form

    @property
    def converged(self) -> bool:
        return not self.problems


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Results(Findings):
    table: pd.DataFrame  # the summary, with each row's role
    points: pd.DataFrame  # see zoo.inference.scores.points
    draws: np.ndarray  # unconstrained: the posterior; or the optimum, then draws from its normal approximation
    first_loglik: float  # at the first of them, to tell whether a model built later is the same
    kept: tuple[Builder, Draws] | None = None  # the model that was fitted, unless the fit was loaded

    @cached_property
    def built(self) -> tuple[Builder, Draws]:
        """The model and its draws, for what is worked out after the fit. A loaded fit builds its model again."""
        if self.kept:
            return self.kept

        if isinstance(self.data, Joined):
            raise DataError(
                "This needs the PyMC model that was fitted, and a saved fit holds no code. Build the model again, and "
                "open the fit with zoo.load(path, model=model). Its summary, idata and zoo.compare need no model."
            )
        entry = lookup(self.model)
        settings = {name: value for name, value in self.options.items() if name in entry.accepted}
        b = Builder(entry, self.data, settings, self.options["priors"], self.options["fixed"], self.method == "ml")
        if (draws := self.draws_of(b)) is None:
            raise DataError(
                f"This fit is from recapture-zoo {self.versions['recapture-zoo']}, whose {self.model} differs from "
                "this release's. Its results can be read, but for this the model must be fitted again."
            )
        return b, draws

    def draws_of(self, b: Builder) -> Draws | None:
        """The draws in a model that was built again; None if its likelihood is not the one that was fitted."""
        from zoo.inference.evaluation import starting_draws

        space = starting_draws(b).space
        first = Draws(space, self.draws[:1])
        if len(space.start) != self.draws.shape[1] or not np.isclose(first(b.loglik).item(), self.first_loglik):
            return None
        return Draws(space, self.draws)

    @cached_property
    def examined(self) -> "Examined":
        from zoo.inference.examined import Examined
        from zoo.inference.joint import JointExamined

        kind = JointExamined if isinstance(self.data, Joined) else Examined
        return kind(*self.built, self.options["seed"])

    def models(self) -> Mapping[str, str]:
        """The catalogue's models in it, by the name of the part. A fit of one alone has one part, with no name."""
        return self.data.entries if isinstance(self.data, Joined) else {"": self.model}

    def unscored(self) -> str | None:
        """Why it can't be ranked against other fits, if so."""
        if isinstance(self.data, Joined) and self.data.potentials:
            return (
                f"the Potential {listed(self.data.potentials)} has no points to predict. If it is data, write it as an "
                "observed variable, with pm.CustomDist if need be."
            )
        return None

    def entry_of(self, quantity: str) -> tuple[Entry | None, str]:
        """The entry that a quantity belongs to, if it is installed, and the quantity's name there."""
        part, _, name = quantity.rpartition("::")
        return find(self.models().get(part, "")), name

    def as_text(self) -> str:
        head = [self.heading(), *([] if self.converged else [wrapped(self.verdict())])]
        tail = [self.criteria(), wrapped(self.verdict()), *(wrapped(f"Note: {note}") for note in self.notes)]
        return "\n\n".join(["\n".join(head), as_text(self.formulas()), self._estimates(), "\n".join(tail)])

    def posterior(self, name: str) -> np.ndarray:
        """By draw and row of the summary."""
        return self.idata.posterior[name].to_numpy().reshape(len(self.draws), -1)

    def source(self) -> str:
        name = self.data.source or "data"
        return f"simulated {name}" if self.data.simulated and "simulated" not in name.lower() else name

    def heading(self) -> str:
        how = "NUTS" if self.method == "nuts" else "maximum likelihood"
        what = "A PyMC model" if isinstance(self.data, Joined) else self.model
        return f"{what} fitted to {self.source()} by {how} (seed {self.options['seed']})"

    def formulas(self) -> pd.DataFrame:
        table = self.priors.copy()
        table.loc[table["parameter"].duplicated(), ["parameter", "formula", "link"]] = ""
        return table

    def chosen(self) -> str:
        """The model's options that were set."""
        if isinstance(self.data, Joined):
            given = self.data.options
        else:
            given = {o.name: self.options[o.name] for o in lookup(self.model).options if o.name in self.options}
        return ", ".join(f"{name} = {str(value).splitlines()[0]}" for name, value in given.items())

    def meaning(self, name: str) -> str:
        entry, name = self.entry_of(name)
        if entry is None:  # the user's own, or saved where a plug-in was installed
            return ""
        meanings = {**entry.derived, **{parameter.name: parameter.meaning for parameter in entry.parameters}}
        for p in entry.parameters:
            meanings.setdefault(f"{p.name}_coef", f"the coefficients of {p.name}, on the {p.link} scale")
            meanings.setdefault(f"{p.name}_sd", f"the SD of {p.name}'s random effects, on the {p.link} scale")
        return meanings.get(name, "").replace("`", "")

    def flagged(self, table: pd.DataFrame, warn: bool = False) -> pd.DataFrame:
        if not self.converged:
            if warn:
                warnings.warn(self.verdict(), FitWarning, stacklevel=3)
            table["note"] = ("NOT CONVERGED; " + table["note"]).str.removesuffix("; ")
        return table

    def verdict(self) -> str:
        if self.problems:
            return f"NOT CONVERGED, so don't use these estimates: {'; '.join(self.problems)}."
        if self.method == "ml":
            return "Converged."
        worst = f"R-hat at most {self.table['r_hat'].max():.3f}, ESS at least {self.table['ess'].min():.0f}"
        return f"Converged: {worst}, no divergences."

    def criteria(self) -> str:
        if self.method == "ml":
            return f"log-likelihood {self.loglik:.4f}, {self.n_parameters} parameters, AICc {self.aicc:.3f}"
        totals = self.points[["lppd", "p_waic", "elpd_loo"]].mul(self.points["count"], axis=0).sum(skipna=False)
        waic = -2 * (totals["lppd"] - totals["p_waic"])
        return f"WAIC {waic:.2f} (p_waic {totals['p_waic']:.2f}), LOO {-2 * totals['elpd_loo']:.2f}"

    def _estimates(self) -> str:
        table, said = glance.shortened(self.table, lambda: self.examined)
        table = table[table["role"] != "contrast"].drop(columns="role")
        place = table.groupby("parameter").cumcount()
        left_out = table["parameter"][place >= ROWS_PRINTED].value_counts(sort=False)
        table = table[place < ROWS_PRINTED]
        table = table.drop(columns=[n for n in table if n != "estimate" and (table[n].isna() | (table[n] == "")).all()])
        more = [f"({n} more rows of {name} are in the summary)" for name, n in left_out.items()]
        return "\n".join([as_text(table, {"ess": ".0f", "r_hat": ".3f"}), *said, *more])
