"""A design as PyMC variables: with priors for NUTS, and flat on the link scale for maximum likelihood."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from zoo.arrays import first
from zoo.errors import DataError
from zoo.lazy import Tensor, at, pm, pt
from zoo.parameters.design import Design
from zoo.parameters.effects import Effect
from zoo.parameters.flat import flat
from zoo.parameters.limits import Limit
from zoo.parameters.linear import Linear
from zoo.parameters.links import LINKS, link_for
from zoo.parameters.priors import Prior, Priors
from zoo.parameters.quantities import (
    BOUNDARY,
    CONFOUNDED,
    MOST_REPORTED,
    Account,
    Parameter,
    Quantity,
    add_dims,
    dims_for,
    shape_of,
)
from zoo.parameters.shares import UNUSED, Shares, dirichlet

__all__ = ["BOUNDARY", "CONFOUNDED", "Parameter", "Quantity", "Variables", "dims_for"]

UNUSED_VALUE = 0.5  # in cells that the model doesn't use


class Variables:
    """Makes one parameter's variables in the current PyMC model. ``tensor`` has the shape of its cells.

    Where the formula gives each value a parameter of its own, the priors are on the values. Otherwise they are on the
    coefficients of a linear predictor. Without ``priors`` the variables are for maximum likelihood.
    """

    def __init__(self, parameter: Parameter, design: Design, priors: Priors | None) -> None:
        parameter = parameter.over(design.cells.unit)
        self.parameter, self.design, self.priors = parameter, design, priors
        self.name, self.link = parameter.name, link_for(parameter.name, parameter.link, design.formula.link)
        self.effects: list[tuple[Effect, Tensor]] = []  # with their standard normal variables
        self._account = account = Account()
        self.quantities, self.described, self.notes = account.quantities, account.described, account.notes
        self.with_priors, self.log_sds = account.priors, account.log_sds
        self.own_sds: list[Tensor] = []  # of the effects that are integrated out
        self._check()
        self.tensor = self._shares() if parameter.link == "mlogit" else self._values()

    def _check(self) -> None:
        (low, high), fixed = self.link.bounds, self.design.fixed
        if bad := first(~((low <= fixed) & (fixed <= high) & np.isfinite(fixed))):
            raise DataError(f"{self.name} can't be {fixed[bad]:g}: it lies between {low:g} and {high:g}.")

    def _values(self) -> Tensor:
        design = self.design
        if not design.n_free:
            free = pt.zeros(0)
        elif design.cells.limit is not None:
            free = self._within(design.cells.limit)
        elif self._has_own_priors():
            free = self._with_own_priors()
            self._report_contrasts(lambda: self.link.apply(free))
        elif self.priors is None and design.saturated:
            # Every link then gives the same fit, and the optimiser knows the declared one's boundaries.
            declared, eta = LINKS[self.parameter.link], self._flat()
            free = declared.inverse(eta)
            self._report_contrasts(lambda: eta if self.link is declared else self.link.apply(free))
        else:
            free = self.link.inverse(self._linear())
        values = pt.concatenate([free, design.fixed]) if len(design.fixed) else free
        is_fixed = np.arange(len(design.examples)) >= design.n_free
        if design.integrates:
            self._report_median_animal(values, is_fixed)
        else:
            values = self._report_values(values, design.labels(design.examples), is_fixed)
        if (design.index >= 0).all():
            return at(values, design.index)
        return at(pt.concatenate([values, [UNUSED_VALUE]]), design.index)

    def _within(self, limit: Limit) -> Tensor:
        """The free values. Each is a ratio to its limit, unless a formula or the user's prior is of the value."""
        design, key = self.design, f"{self.name}_ratio"
        log_limits = limit.log_by_value(design.index, design.n_free)
        if not design.saturated or (self.priors is not None and not self._has_own_priors()):
            return limit.held(log_limits, self.link.inverse(self._linear()))
        if self.priors is None:
            free = limit.from_ratios(log_limits, pt.sigmoid(flat(f"{self.name}_link", design.n_free)))
        elif self.priors.has(self.name):
            unheld = self._prior().create(f"{self.name}_unheld", shape=design.n_free)
            free = limit.held(log_limits, self._account.with_prior(unheld))
        else:
            prior = self.priors.get("Beta(1, 1)", key, within=(0, 1))
            ratio = f"{self.name} / its limit" if limit.upper else f"its limit / {self.name}"
            self._account.described.append((key, f"{prior} for {ratio}"))
            free = limit.from_ratios(log_limits, self._account.with_prior(prior.create(key, shape=design.n_free)))
        self._report_contrasts(lambda: self.link.apply(free))
        return free

    def _has_own_priors(self) -> bool:
        if self.priors is None or not self.design.saturated:
            return False
        keys = [f"{self.name}_coef[{term}]" for term in self.design.terms]
        if self.design.terms != ["Intercept"]:
            keys.insert(0, f"{self.name}_coef")
        on_values, on_coefficients = self.priors.has(self.name), self.priors.has(*keys)
        return on_values or not on_coefficients

    def _with_own_priors(self) -> Tensor:
        """The free values."""
        design, prior = self.design, self._prior()
        if design.cells.offset is not None and prior.support == (0, np.inf):
            return self._offset(prior, design.cells.offset)
        if len(design.fixed) or design.n_free > MOST_REPORTED:
            variable = prior.create(f"{self.name}_free", shape=design.n_free)
        else:
            dims = add_dims(self.name, design.labels(design.examples))
            variable = prior.create(self.name, dims=dims, shape=shape_of(dims))
        return self._account.with_prior(variable).reshape((design.n_free,))

    def _offset(self, prior: Prior, offset: Tensor) -> Tensor:
        """Positive values with this prior, from a variable that is their log plus the cells' offset."""
        n = self.design.n_free
        shift = offset.ravel()[self.design.examples[:n]] - np.log(self.parameter.typical)
        moved = pm.CustomDist(
            f"{self.name}_link",
            shift,
            dist=lambda shift, size: pt.log(prior.dist(size=size)) + shift,
            logp=lambda value, shift: prior.logp(pt.exp(value - shift)) + value - shift,
            support_point=lambda variable, size, shift: pt.zeros(n),
            shape=n,
        )
        return pt.exp(self._account.with_prior(moved) - shift)

    def _shares(self) -> Tensor:
        """Probabilities that sum to 1 along the last axis. Cells that are not needed get 0."""
        design, cells = self.design, self.design.cells
        sets = Shares.of(design)
        if not design.n_free:
            weights = sets.softmax(pt.zeros(0))
        elif sets.free.sum() == design.n_free and self._has_own_priors():
            weights = self._shares_with_priors(sets)
        elif self.priors is None and design.saturated:
            weights = sets.softmax(self._flat())
        else:
            weights = sets.softmax(self._linear())
        shares = sets.whole(weights)

        which, share = np.nonzero(sets.value != UNUSED)
        labels = design.labels(sets.examples[which] * cells.shape[-1] + share, also=cells.categories)
        values = self._report_values(shares[which, share], labels, sets.known[which, share])
        place = np.full(sets.value.shape, len(which))
        place[which, share] = np.arange(len(which))
        return at(pt.concatenate([values, [0.0]]), place[sets.of_row].reshape(cells.shape))

    def _shares_with_priors(self, sets: Shares) -> Tensor:
        """Sets x shares. A Dirichlet that the user gives covers the first share too, unless that has a prior."""
        assert self.priors is not None
        key, default = f"{self.name}_first", self.parameter.first_prior
        by_default = not (self.design.as_released or self.priors.has(self.name))
        if not default or not (self.priors.has(key) or by_default):
            return dirichlet(self.name, sets.open, self._prior(), self._account)

        prior = self.priors.get(default, key, within=(0, 1))
        self._account.described.append((key, f"{prior} for the first share"))
        divided = sets.rest.any(axis=1) & sets.free.any(axis=1)
        firsts = self._account.with_prior(prior.create(key, shape=int(divided.sum())))
        # A set without free shares gives all to the first, and one without a first gives it none.
        place = np.where(divided, 1 + np.cumsum(divided), sets.rest.any(axis=1))
        first_share = pt.concatenate([[0.0, 1.0], firsts])[place[:, None]]
        later = dirichlet(self.name, sets.free, self._prior(), self._account)
        return first_share * sets.rest + (1 - first_share) * later

    def _linear(self) -> Tensor:
        """The free values on the link scale."""
        linear = Linear(self.parameter, self.link, self.design, self.priors, self._account, self.effects, self.own_sds)
        return linear.predictor()

    def _flat(self) -> Tensor:
        """For maximum likelihood: the free values on the declared link's scale, each a variable of its own."""
        typical = float(LINKS[self.parameter.link].on_arrays(np.array(self.parameter.typical)))
        eta = flat(f"{self.name}_link", self.design.n_free)
        return typical + eta if typical else eta

    def _prior(self) -> Prior:
        """That of each value."""
        assert self.priors is not None
        shares = self.parameter.link == "mlogit"
        prior = self.priors.get(self.parameter.default_prior, self.name, within=self.link.bounds, shares=shares)
        self._account.described.append((self.name, str(prior)))
        return prior

    def _report_contrasts(self, eta: Callable[[], Tensor]) -> None:
        if 1 < self.design.n_free <= MOST_REPORTED:
            contrasts = np.round(np.linalg.inv(self.design.matrix), 12)
            self._account.report_terms(f"{self.name}_coef", self.design.terms, pt.dot(contrasts, eta()), "contrast")

    def _report_median_animal(self, values: Tensor, fixed: np.ndarray) -> None:
        design = self.design
        shown = np.flatnonzero(fixed | (design.cells.variable("id", "").at(design.examples).values == 0))
        labels = design.labels(design.examples[shown]).drop(columns="id", errors="ignore")
        self._report_values(values[shown], labels, fixed[shown], "for the median animal")

    def _report_values(self, values: Tensor, labels: pd.DataFrame, fixed: np.ndarray, note: str = "") -> Tensor:
        if len(labels) > MOST_REPORTED:
            self.notes.append(f"{self.name} has {len(labels)} distinct values, too many to list: see its coefficients.")
        elif len(labels):
            link, typical, notes = self.parameter.link, self.parameter.typical, np.where(fixed, "fixed", note)
            return self._account.report(Quantity(self.name, labels, values, link, notes=notes, typical=typical))
        return values
