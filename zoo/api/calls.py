"""Building, fitting, evaluating and simulating a model of the catalogue by name."""

import re
import warnings
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from platform import python_version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from zoo.api.fit import Fit, as_fit
from zoo.checks.verdict import Checks
from zoo.errors import DataError, FitWarning, listed, unknown
from zoo.inference.results import Results
from zoo.lazy import pm
from zoo.modelling import simulation
from zoo.modelling.builder import Builder, FixedCells, PriorChoice
from zoo.modelling.entry import Entry, is_tensor
from zoo.modelling.registry import lookup
from zoo.schemas.joined import Joined
from zoo.schemas.schema import Schema

if TYPE_CHECKING:
    from pymc import Model

WHOLE_MODEL = "pymc"  # a fit's `model`, where that was not a name in the catalogue
_LIBRARIES = ("recapture-zoo", "pymc", "pytensor", "nutpie", "arviz", "numba", "numpy", "scipy", "pandas")
_DEFAULTS: dict[str, dict[str, float | None]] = {
    "nuts": {"draws": 1000, "tune": 1000, "chains": 4, "cores": None, "target_accept": 0.9},
    "ml": {"starts": 4},
}


def build(
    model: str, data: Schema, *, priors: PriorChoice = None, fixed: FixedCells = None, **settings: object
) -> "Model":
    """The model as a plain ``pm.Model``, with an observed variable for its data. The arguments are those of ``fit``."""
    b = Builder(lookup(model), data, settings, priors, fixed)

    from zoo.modelling import parts

    built = pm.Model(model=None)
    parts.join(b, built)
    return built


def add(
    model: str,
    data: Schema,
    *,
    name: str | None = None,
    priors: PriorChoice = None,
    fixed: FixedCells = None,
    **settings: object,
) -> "Model":
    """Adds a model of the catalogue to the open ``pm.Model``, and returns that part, whose ``["p"]`` is its ``p``.

    name: the prefix of the part's variables, as in ``ringed::p``; by default the model's name.
    settings: as for ``fit``; and any parameter may be a tensor of the open model, on the natural scale.
    """
    entry, whole = lookup(model), pm.Model.get_context(error_if_none=False)
    if whole is None:
        raise DataError("zoo.add needs an open model. Call it inside `with pm.Model() as model:`, or use zoo.build.")
    name = entry.name if name is None else name
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w .-]*", name):
        raise DataError(f"A part can't be named {name!r}. Use letters, digits, spaces, and . _ or -.")

    from zoo.modelling import parts

    options = {option.name for option in entry.options}
    tensors = {key: value for key, value in settings.items() if is_tensor(value) and key not in options}
    b = Builder(entry, data, settings | parts.given_tensors(whole.root, tensors), priors, fixed)
    part = pm.Model(name, model=whole)
    parts.join(b, part)
    return part


def priors(
    model: str, data: Schema, *, priors: PriorChoice = None, fixed: FixedCells = None, **settings: object
) -> pd.DataFrame:
    """Each parameter's formula, link and priors, with the keys under which ``priors`` overrides them."""
    return Builder(lookup(model), data, settings, priors, fixed).prior_table()


def check(
    model: str, data: Schema, *, priors: PriorChoice = None, fixed: FixedCells = None, **settings: object
) -> Checks:
    """The checks that need no fit: which parameters these data can't determine, and the tests of the data alone.

    The arguments are those of ``fit``.
    """
    b = Builder(lookup(model), data, settings, priors, fixed)

    from zoo.checks.run import before_fitting

    return before_fitting(b)


def fit(
    model: "str | Model",
    data: Schema | None = None,
    *,
    method: str = "nuts",
    priors: PriorChoice = None,
    fixed: FixedCells = None,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    cores: int | None = None,
    target_accept: float | None = None,
    starts: int | None = None,
    progress: bool = True,
    **settings: object,
) -> Fit:
    """Fits a model by NUTS, or with ``method="ml"`` by maximum likelihood.

    model: a name in the catalogue; or, with no ``data``, a ``pm.Model`` such as ``add`` and ``build`` make.
    settings: the model's options, and its parameters, each a formula such as "~ time" or a number that fixes it.
    priors: overrides by key, such as {"phi": "Beta(2, 2)"}; or the name of one of the model's sets of priors.
    fixed: single cells, such as {"p[time=1984]": 0}.
    draws, tune, chains, cores, target_accept: for NUTS; by default 4 chains of 1000 + 1000 draws, at 0.9. If
        draws and tune are left out, a run that falls just short of converging is made again with more.
    starts: for maximum likelihood, how many starting points to try; 4 by default.
    """
    asked = {"draws": draws, "tune": tune, "chains": chains, "cores": cores, "target_accept": target_accept}
    control: Mapping[str, Any] = checked_control(method, **asked, starts=starts)
    seed = simulation.checked_seed(0 if seed is None and method == "ml" else seed)
    if isinstance(model, str | Entry) or not hasattr(model, "free_RVs"):
        b = Builder(lookup(model), data, settings, priors, fixed, ml=method == "ml")
        given = {key: str(prior) for key, prior in b.priors.given.items()} if b.priors else {}
        options = {**b.settings, "priors": priors if isinstance(priors, str) else given, "fixed": dict(fixed or {})}
    else:
        b, options = _joint(model, method, data=data, priors=priors, fixed=fixed, **settings), {}
    if not b.model.free_RVs:
        raise DataError("Every parameter is fixed, so there is nothing to estimate. zoo.loglik gives the likelihood.")

    if method == "ml":
        from zoo.inference.ml import maximise

        outcome = maximise(b, seed, **control)
    else:
        from zoo.inference.nuts import sample_enough

        named = [name for name, value in asked.items() if value is not None]
        outcome, control = sample_enough(b, seed, progress, control, named)
    if isinstance(b.data, Joined):
        from zoo.inference.joint import relabelled

        outcome = relabelled(outcome, b)
    results = Results(
        model=WHOLE_MODEL if isinstance(b.data, Joined) else b.entry.name,
        method=method,
        data=b.data,
        options={**options, "seed": seed, **{name: value for name, value in control.items() if name != "cores"}},
        priors=b.prior_table(),
        versions=dict(_versions()),
        kept=(b, outcome.draws),
        draws=outcome.draws.points,
        **{name: value for name, value in vars(outcome).items() if name != "draws"},
    )
    if not results.converged:
        warnings.warn(results.verdict(), FitWarning, stacklevel=2)
    return as_fit(results)


def _joint(model: "Model", method: str, **unwanted: object) -> Builder:
    if given := [name for name, value in unwanted.items() if value is not None]:
        raise DataError(
            f"A PyMC model holds its own data, formulas and priors. Give {listed(given)} to zoo.add or zoo.build."
        )

    from zoo.modelling.joint import Joint

    return Joint(model, ml=method == "ml")


@cache
def _versions() -> dict[str, str]:
    return {"python": python_version(), **{name: version(name) for name in _LIBRARIES}}


def checked_control(method: str, **given: float | None) -> dict[str, Any]:
    if method not in _DEFAULTS:
        raise unknown("method", method, _DEFAULTS)
    control = dict(_DEFAULTS[method])
    for name, value in given.items():
        if value is None:
            continue
        if name not in control:
            raise DataError(f"{name} has no use with method={method!r}. Leave it out.")
        if name == "target_accept" and not 0 < simulation.probabilities(name, value) < 1:
            raise DataError(f"target_accept must lie strictly between 0 and 1; it is {value}.")
        least = {"draws": 10, "tune": 1}.get(name, 1)
        control[name] = float(value) if name == "target_accept" else simulation.whole(name, value, least)
    return control


def loglik(model: str, data: Schema, *, fixed: FixedCells = None, **values: object) -> float:
    """The log-likelihood with each parameter given as a number, or as a list by time.

    Individual histories have no multinomial coefficient, as in MARK; counts have their binomial coefficients.
    Without ``N``, a model that has one gives the likelihood conditional on the number of animals seen.
    """
    b = Builder(lookup(model), data, values, None, fixed)
    if free := [name for name, made in b.variables.items() if made.design.n_free]:
        raise DataError(f"loglik needs a value for {listed(free)}: a number, or a list with one for each time.")

    from zoo.inference.evaluation import starting_draws

    return float(np.squeeze(starting_draws(b)(b.loglik)))


def simulate(model: str, *, seed: int | None = None, **truth: object) -> Schema:
    """Data simulated animal by animal, with what they were made from as ``data.truth``.

    ``zoo show MODEL`` lists the arguments.
    """
    return simulation.run(lookup(model).simulate, seed, **truth)
