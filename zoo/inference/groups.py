"""A fit with all the groups that ArviZ's functions ask for."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from zoo.errors import DataError, listed
from zoo.inference import influence
from zoo.inference.evaluation import labelled
from zoo.inference.examined import Examined
from zoo.inference.joint import has_potential_prior, improper, independent_prior_draws, log_priors, with_own_dims
from zoo.inference.results import Results
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.joint import Joint
from zoo.modelling.likelihood import Likelihood, Observed
from zoo.modelling.parts import Part, axes_of, observed_likelihoods

VALUES_AT_ONCE = 10**6
SAMPLE = ("chain", "draw")


def to_arviz(fit: Results, thin: int, predictive: bool, max_gb: float) -> xr.DataTree:
    b, every = fit.built
    if reason := fit.unscored():
        warnings.warn(f"log_likelihood may be incomplete: {reason}", stacklevel=3)
    likelihoods = b.likelihoods if isinstance(b, Joint) else observed_likelihoods(Part("", b))
    groups = {name: fit.idata[name].to_dataset().isel(draw=slice(None, None, thin)) for name in fit.idata.children}
    sample = {dim: groups["posterior"][dim].to_numpy() for dim in SAMPLE}
    by_chain = every.points.reshape(len(sample["chain"]), -1, every.points.shape[1])
    draws = Draws(every.space, by_chain[:, ::thin].reshape(-1, every.points.shape[1]))
    _check_size(likelihoods, len(draws), thin, predictive, max_gb)

    def dataset(arrays: dict[str, tuple[np.ndarray, dict[str, Sequence[object]]]]) -> xr.Dataset:
        """From arrays by draw, each with its other axes."""
        labelled_arrays = {}
        for name, (values, axes) in arrays.items():
            coords = {**sample, **{dim: np.asarray(labels) for dim, labels in axes.items()}}
            labelled_arrays[name] = xr.DataArray(values.reshape(list(map(len, coords.values()))), coords, list(coords))
        return xr.Dataset(labelled_arrays, attrs={"sample_dims": list(SAMPLE)})

    observed = {_observed(part).name: part.by_point(_observed(part).values) for part in likelihoods}
    axes = {
        name: _axes(b, part, len(values)) for part, (name, values) in zip(likelihoods, observed.items(), strict=True)
    }
    groups["observed_data"] = xr.Dataset(
        {
            name: xr.DataArray(v.reshape(list(map(len, axes[name].values()))), dims=list(axes[name]))
            for name, v in observed.items()
        },
        {dim: np.asarray(labels) for own in axes.values() for dim, labels in own.items()},
    )

    # az.loo and az.compare take one variable, so the points of several are laid end to end.
    terms = _log_likelihood(likelihoods, draws)
    (name, first), *others = axes.items()
    dim = next(iter(first), "point")
    if others or len(first.get(dim, ())) != terms.shape[1]:
        source = np.repeat(list(observed), [len(values) for values in observed.values()])
        joined = dataset({"points": (terms, {"point": range(terms.shape[1])})})
        groups["log_likelihood"] = joined.assign_coords(observed_variable=("point", source))
    else:
        groups["log_likelihood"] = dataset({name: (terms, {dim: first[dim]})})

    if predictive and (new := _new_data(likelihoods, draws, fit.options["seed"])):
        groups["posterior_predictive"] = dataset({name: (values, axes[name]) for name, values in new.items()})
    densities = {name: draws(term) for name, term in log_priors(b).items()}
    if is_flat := not np.ptp(sum(densities.values())) > 1e-9:  # power scaling would find nothing to scale, and stop
        densities = {name: draws(term) for name, term in influence.log_priors(b, draws.space).items()}
    scale = "link" if is_flat else "natural"
    groups["log_prior"] = dataset({name: (values, {}) for name, values in densities.items()}).assign_attrs(scale=scale)
    if (prior := _prior(fit.examined, groups["posterior"])) is not None:
        groups["prior"] = prior
    return xr.DataTree.from_dict(groups)


def _observed(likelihood: Likelihood) -> Observed:
    assert likelihood.observed is not None
    return likelihood.observed


def _axes(b: object, likelihood: Likelihood, points: int) -> dict[str, Sequence[object]]:
    own = b.own_axes.get(_observed(likelihood).name) if isinstance(b, Joint) else None
    return axes_of(_observed(likelihood), points) if own is None else dict(own)


def _check_size(likelihoods: Sequence[Likelihood], draws: int, thin: int, predictive: bool, max_gb: float) -> None:
    points = [len(part.outcomes) if part.counts is None else int(part.counts.sum()) for part in likelihoods]
    new = [np.asarray(_observed(part).values)[:1].nbytes if predictive else 0 for part in likelihoods]
    size = draws * sum(n * (8 + each) for n, each in zip(points, new, strict=True)) / 1e9
    if size > max_gb:
        raise DataError(
            f"{draws} draws of {sum(points)} points would take {size:.3g} GB, and max_gb is {max_gb:g}. Keep fewer "
            f"draws, with thin={int(np.ceil(1.05 * thin * size / max_gb))}; or raise max_gb. zoo.compare needs no "
            "such array."
        )


def _log_likelihood(likelihoods: Sequence[Likelihood], draws: Draws) -> np.ndarray:
    """By draw and point, as the fit's own WAIC and LOO have them."""
    distinct = [part.distinct_of_point() for part in likelihoods]
    terms = np.empty((len(draws), sum(map(len, distinct))))
    size, start = max(1, VALUES_AT_ONCE // len(draws)), 0
    for part, of_point in zip(likelihoods, distinct, strict=True):
        for first in range(0, of_point.max() + 1, size):
            found = draws.integrated(partial(_points, part, slice(first, first + size)), part.own_effects)
            wanted = np.flatnonzero((first <= of_point) & (of_point < first + size))
            for some in np.array_split(wanted, 1 + len(wanted) // size):
                terms[:, start + some] = found[:, of_point[some] - first]
        start += len(of_point)
    return terms


def _points(likelihood: Likelihood, which: slice, draws: Draws) -> np.ndarray:
    return likelihood.points(draws, which)


def _new_data(likelihoods: Sequence[Likelihood], draws: Draws, seed: int) -> dict[str, np.ndarray]:
    chance, found = Chance(np.random.default_rng(seed)), {}
    for part in likelihoods:
        values = part.by_point(_observed(part).values)
        new, size = np.empty((len(draws), *values.shape), values.dtype), max(1, VALUES_AT_ONCE // values.size)
        try:
            for first in range(0, len(draws), size):
                some = slice(first, first + size)
                new[some] = part.new_data(Draws(draws.space, draws.points[some]), chance)
        except DataError as error:
            warnings.warn(f"The posterior predictive leaves out {_observed(part).name}. {error}", stacklevel=4)
        else:
            found[_observed(part).name] = new
    return found


def _prior(examined: Examined, posterior: xr.Dataset) -> xr.Dataset | None:
    """The posterior's variables in draws from the prior. What is derived is given the data, as it is there."""
    b, evaluator = examined.builder, examined.evaluator
    if flat := improper(b):
        warnings.warn(f"There is no group `prior`: the prior of {listed(flat)} can't be drawn from.", stacklevel=4)
        return None
    draws = examined.prior_draws if has_potential_prior(b) else independent_prior_draws(examined)
    values = evaluator.parameters(draws) | evaluator.derived(draws, Chance(np.random.default_rng(examined.seed)))
    prior = labelled(evaluator.shown, values, {"chain": 1, "draw": len(draws)})
    prior = with_own_dims(prior, b) if isinstance(b, Joint) else prior
    for rv in b.model.free_RVs:
        if rv.name not in prior:
            like = posterior[rv.name]
            coords = {dim: like[dim] for dim in like.coords if dim not in SAMPLE}
            prior[rv.name] = xr.DataArray(draws(rv)[None], coords, like.dims)
    return prior
