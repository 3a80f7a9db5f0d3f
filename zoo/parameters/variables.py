"""A design as PyMC variables: with priors for NUTS, and flat on the link scale for maximum likelihood."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from zoo.arrays import distinct, first
from zoo.errors import DataError
from zoo.lazy import Tensor, pm, pt
from zoo.parameters.design import Design, Effect
from zoo.parameters.links import LINKS
from zoo.parameters.priors import Prior, Priors

MOST_REPORTED = 1000  # past this, as with a continuous covariate on every animal, only coefficients are reported
UNUSED_VALUE = 0.5  # in cells that the model doesn't use
BOUNDARY, CONFOUNDED = "on a boundary", "not estimable"  # maximum likelihood's notes on a quantity's rows


@dataclass(frozen=True)
class Parameter:
    name: str
    meaning: str
    link: str = "logit"
    default: str | float = "~ 1"
    prior: str = ""  # of each value, where the formula gives it a parameter of its own
    typical: float = 0.5  # where maximum likelihood starts

    @property
    def default_prior(self) -> str:
        return self.prior or {"logit": "Beta(1, 1)", "mlogit": "Dirichlet(1)", "identity": "Normal(0, 2)"}[self.link]


@dataclass(frozen=True)
class Quantity:
    """Rows of the summary."""

    name: str
    labels: pd.DataFrame
    tensor: Tensor | None = None  # None for a derived quantity
    link: str = "identity"
    role: str = "parameter"  # or "coefficient", "contrast" (a coefficient that restates the values) or "derived"
    notes: Any = ""  # one, or one for each row
    typical: float = 0.5
    floor: float = 0.0


def dims_for(name: str, labels: pd.DataFrame) -> dict[str, list[Any]]:
    """One labelled axis for a quantity, or none if it is a single unlabelled value."""
    if labels.columns.empty:
        return {} if len(labels) == 1 else {f"{name}_index": list(range(len(labels)))}
    values = labels.iloc[:, 0].tolist()
    if labels.shape[1] > 1 or labels.isna().any(axis=None) or len({type(value) for value in values}) > 1:
        values = [", ".join(map(str, row.dropna())) or "other" for _, row in labels.iterrows()]
    return {re.sub(r"\W+", "_", "_".join([name, *labels.columns]), flags=re.ASCII): values}


@dataclass
class Variables:
    """Makes one parameter's variables in the current PyMC model."""

    parameter: Parameter
    design: Design
    priors: Priors | None  # None for maximum likelihood
    quantities: list[Quantity] = field(default_factory=list)
    described: list[tuple[str, str]] = field(default_factory=list)  # each prior's key, and the prior
    effects: list[tuple[Effect, Tensor]] = field(default_factory=list)  # with their standard normal variables
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.name, self.link = self.parameter.name, LINKS[self.parameter.link]
        low, high = self.link.bounds
        if bad := first(~((low <= self.design.fixed) & (self.design.fixed <= high) & np.isfinite(self.design.fixed))):
            raise DataError(f"{self.name} can't be {self.design.fixed[bad]:g}: it lies between {low:g} and {high:g}.")
        if self.design.effects and self.priors is None:
            raise DataError(f"{self.name} has a random effect, which maximum likelihood can't fit. Use method='nuts'.")
        self.tensor = self._shares() if self.parameter.link == "mlogit" else self._values()

    def _values(self) -> Tensor:
        design = self.design
        labels = design.labels(design.examples)
        dims = self._dims(self.name, labels) if len(labels) <= MOST_REPORTED else ()
        free = pt.zeros(0)
        if design.n_free and self.priors is not None and self._has_own_priors():
            prior = self._prior(self.parameter.default_prior, self.name, within=self.link.bounds)
            whole = not len(design.fixed) and len(labels) <= MOST_REPORTED
            shape = {"dims": dims} if whole else {"shape": design.n_free}
            if design.cells.offset is not None and prior.support == (0, np.inf):
                free = self._offset(prior)
            else:
                free = prior.create(self.name if whole else f"{self.name}_free", **shape).reshape((design.n_free,))
            self._report_contrasts(self.link.apply(free))
        elif design.n_free:
            free = self.link.inverse(self._linear())
        values = pt.concatenate([free, design.fixed])
        self._report_values(values, labels, np.arange(len(labels)) >= design.n_free)
        return pt.concatenate([values, [UNUSED_VALUE]])[design.index]

    def _offset(self, prior: Prior) -> Tensor:
        """Positive values with this prior, from a variable that is their log plus the cells' offset."""
        design = self.design
        moved = pm.Flat(f"{self.name}_link", shape=design.n_free) + np.log(self.parameter.typical)
        logs = moved - design.cells.offset.ravel()[design.examples[: design.n_free]]
        pm.Potential(f"{self.name}_prior", (prior.logp(pt.exp(logs)) + logs).sum())
        return pt.exp(logs)

    def _shares(self) -> Tensor:
        """Probabilities that sum to 1 along the last axis. Cells that are not needed get 0."""
        design, cells = self.design, self.design.cells
        size = cells.shape[-1]
        is_rest = np.broadcast_to(cells.reference & np.asarray(cells.needed), cells.shape)
        index = np.where(is_rest, -2, design.index).reshape(-1, size)
        examples, which = distinct(list(index.T), len(index))
        kinds = index[examples]
        free, rest, fixed = (kinds >= 0) & (kinds < design.n_free), kinds == -2, kinds >= design.n_free
        held = np.zeros(kinds.shape)
        held[fixed] = design.fixed[kinds[fixed] - design.n_free]
        left = 1 - held.sum(axis=1, keepdims=True)
        given_rest = design.given.reshape(-1, size)[examples][rest]
        if (left < -1e-9).any() or (design.by_list and not np.allclose(given_rest, left[rest.any(axis=1), 0])):
            raise DataError(f"The values given for {self.name} must sum to 1, or leave a rest that is not negative.")

        open_ = free | rest
        if design.n_free and self.priors is not None and free.sum() == design.n_free and self._has_own_priors():
            weights = self._dirichlet(open_)
        else:
            eta = pt.concatenate([self._linear() if design.n_free else pt.zeros(0), [0.0]])
            weights = pt.exp(eta)[np.where(free, kinds, -1)] * open_
            weights = weights / (weights.sum(axis=1, keepdims=True) + ~open_.any(axis=1, keepdims=True))
        shares = weights * np.maximum(left, 0) + held

        kind, slot = np.nonzero(kinds != -1)
        labels = design.labels(examples[kind] * size + slot, also=cells.categories)
        self._report_values(shares[kind, slot], labels, (fixed | ~free.any(axis=1, keepdims=True))[kind, slot])
        return shares[which].reshape(cells.shape)

    def _dirichlet(self, open_: np.ndarray) -> Tensor:
        concentration = self._prior(self.parameter.default_prior, self.name, shares=True).arguments["a"]
        parts, place, sizes = [np.array([0.0, 1.0])], open_.astype(int), open_.sum(axis=1)
        taken = 2
        for size in np.unique(sizes[sizes > 1]):
            count = int((sizes == size).sum())
            shares = pm.Dirichlet(f"{self.name}_of_{size}", np.full((count, size), concentration))
            parts.append(shares.reshape((count * size,)))
            place[open_ & (sizes == size)[:, None]] = taken + np.arange(count * size)
            taken += count * size
        return pt.concatenate(parts)[place]

    def _has_own_priors(self) -> bool:
        assert self.priors is not None
        keys = [f"{self.name}_coef[{term}]" for term in self.design.terms]
        slopes = [f"{self.name}_coef"] if self.design.terms != ["Intercept"] else []
        return self.design.saturated and self.priors.has(self.name) >= self.priors.has(*slopes, *keys)

    def _linear(self) -> Tensor:
        """The free values on the link scale."""
        design, typical = self.design, float(self.link.on_arrays(np.array(self.parameter.typical)))
        if self.priors is None and design.saturated:
            eta = typical + pm.Flat(f"{self.name}_link", shape=design.n_free)
            self._report_contrasts(eta)
            return eta

        # The variables are centred and scaled as the covariates are, so that one step size suits them all.
        matrix, is_intercept = design.matrix, np.array(design.terms) == "Intercept"
        continuous = ~np.isin(matrix, (0, 1)).all(axis=0)
        centred = is_intercept.any() and not (self.priors and self.priors.has(f"{self.name}_coef[Intercept]"))
        mean = matrix.mean(axis=0) * (continuous & centred)
        scale = np.where(continuous, np.sqrt(((matrix - mean) ** 2).mean(axis=0)), 1.0)
        if self.priors is None:
            coefficients = pm.Flat(f"{self.name}_link", shape=len(scale)) / scale + typical * is_intercept
        else:
            coefficients = self._coefficients(scale, continuous, bool(mean.any()), typical)
        eta = pt.dot(matrix - mean, coefficients)
        terms = pd.DataFrame({"term": design.terms}, dtype=object)
        self._report(f"{self.name}_coef", terms, coefficients - is_intercept * pt.dot(mean, coefficients))

        sds = []
        for i, effect in enumerate(design.effects):
            prior = self._prior(
                "HalfNormal(1)", f"{self.name}_sd[{effect.text}]", f"{self.name}_sd", within=(0, np.inf)
            )
            suffix = f"_{i + 1}" if i else ""
            sds.append(prior.create(f"{self.name}_sigma{suffix}"))
            z = f"{self.name}_z{suffix}"
            dims = self._dims(z, pd.DataFrame({"level": effect.names}))
            if i == 0 and np.any(design.cells.information):
                variable, values = self._partly_centred(z, dims, effect, sds[-1], matrix - mean, coefficients)
            else:
                values = sds[-1] * (variable := pm.Normal(z, dims=dims))
            self.effects.append((effect, variable))
            eta = eta + values[effect.level] * effect.multiplier
        if sds:
            terms = pd.DataFrame({"term": [effect.text for effect in design.effects]}, dtype=object)
            self._report(f"{self.name}_sd", terms, pt.stack(sds))
        return eta

    def _partly_centred(
        self, name: str, dims: tuple[str, ...], effect: Effect, sd: Tensor, matrix: np.ndarray, coefficients: Tensor
    ) -> tuple[Tensor, Tensor]:
        """A variable, and the Normal(0, sd) effects made from it.

        Standard normals mix badly once the data pin each level down. This variable turns into the level's own value
        as that happens; the model is the same whatever information is guessed.
        """
        design, size = self.design, len(effect.names)
        free = (design.index >= 0) & (design.index < design.n_free)
        by_value = np.bincount(design.index[free], np.broadcast_to(design.cells.information, free.shape)[free])
        weights = np.eye(size)[:, effect.level] * by_value * (effect.multiplier == 1)
        information = weights.sum(axis=1)
        typical = pt.dot(weights @ matrix / np.maximum(information, 1e-300)[:, None], coefficients)
        spread = pt.sqrt(1 + information * sd**2)
        centre = information * sd * typical / spread
        variable = pm.Normal(name, centre, spread, dims=dims)
        return variable, sd * (variable - centre) / spread

    def _coefficients(self, scale: np.ndarray, continuous: np.ndarray, centred: bool, typical: float) -> Tensor:
        assert self.priors is not None
        key, terms = f"{self.name}_coef", self.design.terms
        baseline = "Logistic(0, 1)" if self.link.bounds == (0, 1) else f"Normal({typical:.3g}, 2)"
        chosen = [
            self.priors.get(baseline, f"{key}[{term}]")
            if term == "Intercept"
            else self.priors.get("Normal(0, 2)", f"{key}[{term}]", key)
            for term in terms
        ]
        parts, order = [], []
        for i, text in enumerate(dict.fromkeys(map(str, chosen))):
            columns = [j for j, prior in enumerate(chosen) if str(prior) == text]
            prior, name = chosen[columns[0]], f"{self.name}_beta_{i + 1}"
            if prior.distribution == "Normal":
                mu, sigma = (prior.arguments[argument] * scale[columns] for argument in ("mu", "sigma"))
                parts.append(pm.Normal(name, mu, sigma) / scale[columns])
            else:
                parts.append(prior.create(name, shape=len(columns)))
            order += columns
        for term, prior, spread, numeric in zip(terms, chosen, scale, continuous, strict=True):
            at = " at the covariates' means" if term == "Intercept" and centred else ""
            self.described.append((f"{key}[{term}]", f"{prior}{at}"))
            if numeric and spread < 0.25 and not self.priors.has(f"{key}[{term}]", key):
                self.notes.append(
                    f"{term} varies by only {spread:.2g}, so the default prior holds its effect on {self.name} near 0. "
                    f"Use scale() in the formula, or set the prior {key}."
                )
        return pt.concatenate(parts)[np.argsort(order)]

    def _prior(self, default: str, *keys: str, **checks: Any) -> Prior:
        assert self.priors is not None
        prior = self.priors.get(default, *keys, **checks)
        self.described.append((keys[0], str(prior)))
        return prior

    def _report_contrasts(self, eta: Tensor) -> None:
        if 1 < self.design.n_free <= MOST_REPORTED and self.parameter.link != "mlogit":
            contrasts = np.round(np.linalg.inv(self.design.matrix), 12)
            terms = pd.DataFrame({"term": self.design.terms}, dtype=object)
            self._report(f"{self.name}_coef", terms, pt.dot(contrasts, eta), role="contrast")

    def _report_values(self, values: Tensor, labels: pd.DataFrame, fixed: np.ndarray) -> None:
        if len(labels) > MOST_REPORTED:
            self.notes.append(f"{self.name} has {len(labels)} distinct values, too many to list: see its coefficients.")
        elif len(labels):
            how = {
                "link": self.parameter.link,
                "typical": self.parameter.typical,
                "notes": np.where(fixed, "fixed", ""),
            }
            self._report(self.name, labels, values, role="parameter", first=True, **how)

    def _report(
        self,
        name: str,
        labels: pd.DataFrame,
        values: Tensor,
        role: str = "coefficient",
        first: bool = False,
        **how: Any,
    ) -> None:
        if name not in pm.modelcontext(None).named_vars:
            dims = self._dims(name, labels)
            pm.Deterministic(name, values if dims else values[0], dims=dims)
        self.quantities.insert(0 if first else len(self.quantities), Quantity(name, labels, values, role=role, **how))

    @staticmethod
    def _dims(name: str, labels: pd.DataFrame) -> tuple[str, ...]:
        coords = dims_for(name, labels)
        pm.modelcontext(None).add_coords(coords)
        return tuple(coords)
