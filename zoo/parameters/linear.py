"""A formula's linear predictor: coefficients and random effects, with their priors."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from zoo.lazy import Tensor, pm, pt
from zoo.parameters.basis import Basis
from zoo.parameters.design import Design
from zoo.parameters.effects import Effect
from zoo.parameters.flat import flat
from zoo.parameters.links import Link
from zoo.parameters.priors import Prior, Priors, as_prior
from zoo.parameters.quantities import Account, Parameter, Quantity, add_dims, shape_of, term_labels

EFFECT = 2.0  # the default prior's SD for the effect, on the link scale, of a level or of a covariate's SD
TYPICAL_SD = 0.5  # of random effects: where maximum likelihood starts


@dataclass(frozen=True)
class Choice:
    """A coefficient's prior, and what it is a prior of."""

    prior: Prior
    of: str = "coefficient"  # or the "change" that a typical step of its column makes, or the "probability" it gives

    @property
    def kind(self) -> tuple[str, str]:
        return str(self.prior), self.of


def _normal(mu: float, sigma: float) -> Prior:
    return Prior("Normal", {"mu": mu, "sigma": sigma})


@dataclass
class Linear:
    """Makes the variables in the current PyMC model."""

    parameter: Parameter
    link: Link
    design: Design
    priors: Priors | None  # None for maximum likelihood
    account: Account
    effects: list[tuple[Effect, Tensor]] = field(default_factory=list)  # with their standard normal variables
    own_sds: list[Tensor] = field(default_factory=list)  # of the effects that are integrated out

    def __post_init__(self) -> None:
        self.name, self.key = self.parameter.name, f"{self.parameter.name}_coef"
        self.typical = float(self.link.on_arrays(np.array(self.parameter.typical)))

    def predictor(self) -> Tensor:
        """By free value of the design, on the link scale."""
        basis = self._basis()
        coefficients = self._coefficients(basis)
        eta = pt.dot(basis.matrix, coefficients)
        if basis.offset is not None:
            eta = eta + basis.offset
        if self.design.random:
            eta = self._add_effects(eta, basis.matrix, coefficients)
        return eta

    def _basis(self) -> Basis:
        as_written = [bool(self.priors and self.priors.has(*self._keys(term))) for term in self.design.terms]
        basis = (Basis.released if self.design.as_released else Basis.of)(self.design, np.array(as_written))
        return replace(basis, scale=basis.scale * self._stretch)

    @property
    def _stretch(self) -> float:
        """The log of a factor per unit of time, such as growth, is so many times as large over an interval."""
        return self.design.cells.unit if self.link.name == "log" else 1.0

    def _keys(self, term: str) -> list[str]:
        own = f"{self.key}[{term}]"
        return [own] if term == "Intercept" else [own, self.key]

    def _coefficients(self, basis: Basis) -> Tensor:
        """Those of the basis. The variables behind them are scaled, so that one step size suits them all."""
        steps = self._steps(basis)
        if self.priors is None:
            scaled = flat(f"{self.name}_link", len(basis.scale))
            coefficients = scaled / basis.scale + self.typical * basis.baseline
            if steps:
                coefficients = pt.set_subtensor(coefficients[steps], pt.exp(scaled[steps]))
        else:
            choices = [self._choose(self.priors, basis, j) for j in range(len(basis.scale))]
            coefficients = self._with_priors(choices, basis.scale)
        if steps:
            rising = self.design.rising
            coefficients = pt.set_subtensor(coefficients[rising], pt.cumsum(coefficients[rising]))
        if not basis.moved.any():
            return self.account.report_terms(self.key, self.design.terms, coefficients)

        written = coefficients - basis.mean_offset * basis.baseline
        if len(basis.slopes):
            written = written - pt.dot(basis.taken, coefficients[basis.slopes])
        named = self.account.report_terms(self.key, self.design.terms, written)
        if self.priors is None:
            return coefficients
        # Exactly 0 unless pm.do has set the coefficients. Going back from them alone would add rounding error.
        change = named - written
        if len(basis.slopes):
            change = change + pt.dot(basis.restoring, change[basis.slopes])
        return coefficients + change

    def _steps(self, basis: Basis) -> list[int]:
        """The terms whose variable is a rise from the level before, so that hidden classes can't swap labels."""
        rising = self.design.rising
        return rising[1:] if basis.baseline[rising].any() else rising

    def _choose(self, priors: Priors, basis: Basis, j: int) -> Choice:
        keys, scale = self._keys(self.design.terms[j]), basis.scale[j]
        if j in self._steps(basis):
            prior = priors.get(f"HalfNormal({EFFECT})", keys[0], within=(0, np.inf))
            self.account.described.append((keys[0], f"{prior} for the rise from the level before"))
            return Choice(prior)
        default = self._baseline() if basis.baseline[j] else Choice(_normal(0, self._effect_size()), "change")
        prior = priors.get(str(default.prior), *keys)
        kept_per_unit = priors.has(*keys) or (self.design.as_released and default.of == "change")
        choice = Choice(prior, "coefficient" if kept_per_unit else default.of)

        text = str(prior)
        if choice.of == "change" and abs(scale - 1) > 1e-9:
            sigma = prior.arguments["sigma"]
            text = f"Normal(mu=0, sigma={sigma / scale:.3g}), which is {sigma:g} for a change of {scale:.3g}"
        elif choice.of == "probability":
            text += " as a probability"
        if basis.moved[j]:
            text += " at the covariates' means"
        self.account.described.append((keys[0], text))
        return choice

    def _baseline(self) -> Choice:
        """For a probability, uniform. Otherwise that of a constant parameter, where the link makes it normal."""
        if self.link.bounds == (0, 1):
            if self.design.cells.unit != 1:
                return Choice(as_prior(self.parameter.default_prior, self.name), "probability")
            if self.link.name in ("logit", "mlogit"):
                return Choice(Prior("Logistic", {"mu": 0, "s": 1}))
            return Choice(Prior("Beta", {"alpha": 1, "beta": 1}), "probability")
        return Choice(self._normal_on_link() or _normal(float(f"{self.typical:.3g}"), EFFECT))

    def _effect_size(self) -> float:
        """With the identity link the parameter has a unit of its own, which its prior tells."""
        if self.parameter.effect_sd and not self.design.as_released:
            return self.parameter.effect_sd
        own = self._normal_on_link() if self.link.name == "identity" else None
        return own.arguments["sigma"] if own else EFFECT

    def _normal_on_link(self) -> Prior | None:
        family = {"identity": "Normal(", "log": "LogNormal("}.get(self.link.name)
        if self.design.as_released or not family or not self.parameter.default_prior.startswith(family):
            return None
        return replace(as_prior(self.parameter.default_prior, self.name), distribution="Normal")

    def _with_priors(self, choices: list[Choice], scale: np.ndarray) -> Tensor:
        """By term. Those with the same prior make one variable."""
        parts, order = [], []
        kinds = [choice.kind for choice in choices]
        for i, kind in enumerate(dict.fromkeys(kinds)):
            columns = [j for j, each in enumerate(kinds) if each == kind]
            choice = choices[columns[0]]
            prior, name = choice.prior, f"{self.name}_beta_{i + 1}"
            if prior.distribution == "Normal":
                units = np.ones(len(columns)) if choice.of == "change" else scale[columns]
                variable = pm.Normal(name, prior.arguments["mu"] * units, prior.arguments["sigma"] * units)
                parts.append(variable / scale[columns])
            else:
                variable = prior.create(name, shape=len(columns))
                parts.append(self.link.apply(variable) if choice.of == "probability" else variable)
            self.account.with_prior(variable)
            order += columns
        return pt.concatenate(parts)[np.argsort(order)]

    def _add_effects(self, eta: Tensor, matrix: np.ndarray, coefficients: Tensor) -> Tensor:
        effects = self.design.random
        suffixes = ["", *(f"_{i + 1}" for i in range(1, len(effects)))]
        sds = []
        for effect, suffix in zip(effects, suffixes, strict=True):
            sd = self._sd(effect, f"{self.name}_sigma{suffix}")
            sds.append(sd)
            if effect.node is not None:
                self.own_sds.append(sd)
                eta = eta + sd * (effect.node * effect.multiplier)
                continue
            name = f"{self.name}_z{suffix}"
            dims = add_dims(name, pd.DataFrame({"level": effect.names}))
            if not suffix and self.priors is not None and np.any(self.design.cells.information):
                variable, values = self._partly_centred(name, dims, effect, sd, matrix, coefficients)
            else:
                variable = pm.Normal(name, dims=dims, shape=shape_of(dims))
                values = sd * variable
            self.effects.append((effect, variable))
            if self.priors is None:
                self.account.log_sds[variable] = pm.modelcontext(None)[f"{self.name}_sigma{suffix}"]
            eta = eta + values[effect.level] * effect.multiplier
        labels = term_labels([effect.text for effect in effects])
        link = "log" if self.priors is None else "identity"
        typical = TYPICAL_SD / effects[0].size
        self.account.report(Quantity(f"{self.name}_sd", labels, pt.stack(sds), link, "coefficient", typical=typical))
        return eta

    def _sd(self, effect: Effect, name: str) -> Tensor:
        """A random slope's default prior is for a typical size of its covariate."""
        if self.priors is None:
            return TYPICAL_SD / effect.size / self._stretch * pt.exp(pm.Flat(name))
        key = f"{self.name}_sd[{effect.text}]"
        spread = 1.0 if self.design.as_released else self._effect_size() / EFFECT / effect.size / self._stretch
        prior = self.priors.get(f"HalfNormal({spread:.6g})", key, f"{self.name}_sd", within=(0, np.inf))
        self.account.described.append((key, str(prior)))
        return self.account.with_prior(prior.create(name))

    def _partly_centred(
        self, name: str, dims: tuple[str, ...], effect: Effect, sd: Tensor, matrix: np.ndarray, coefficients: Tensor
    ) -> tuple[Tensor, Tensor]:
        """A variable, and the Normal(0, sd) effects made from it.

        Standard normals mix badly once the data pin each level down. This variable turns into the level's own value
        as that happens; the model is the same whatever information is guessed.
        """
        design, free = self.design, self.design.is_free
        by_value = np.bincount(design.index[free], np.broadcast_to(design.cells.information, free.shape)[free])
        in_level = np.arange(len(effect.names))[:, None] == effect.level  # levels x free values
        weights = in_level * by_value * (effect.multiplier == 1)
        information = weights.sum(axis=1)
        typical = pt.dot(weights @ matrix / np.maximum(information, 1e-300)[:, None], coefficients)
        spread = pt.sqrt(1 + information * sd**2)
        centre = information * sd * typical / spread
        variable = pm.Normal(name, centre, spread, dims=dims, shape=shape_of(dims))
        return variable, sd * (variable - centre) / spread
