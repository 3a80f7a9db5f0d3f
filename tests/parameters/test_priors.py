"""Priors as text, and as other libraries' objects."""

import numpy as np
import pymc as pm
import pytest
from helpers import INTERPRETED, sample

import zoo
from zoo.parameters.priors import _DISTRIBUTIONS, as_prior

ARGUMENTS = {
    name: {argument: {"lower": 0.25, "upper": 9.0}.get(argument, 2.0 + i) for i, argument in enumerate(arguments)}
    for name, (arguments, _) in _DISTRIBUTIONS.items()
    if name != "Dirichlet"
}


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_distribution_of_pymc_keeps_its_numbers(name):
    prior = as_prior(getattr(pm, name).dist(**ARGUMENTS[name]), "phi")
    assert prior.distribution == name
    assert as_prior(str(prior), "phi").arguments == pytest.approx(ARGUMENTS[name])


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_distribution_of_preliz_keeps_its_density(name):
    theirs = getattr(pytest.importorskip("preliz"), name)(**ARGUMENTS[name])
    ours = as_prior(theirs, "phi")
    assert ours.arguments == pytest.approx(ARGUMENTS[name])
    expected = {"Beta": 12 * 0.4 * 0.6**2, "Gamma": 9 * 0.4 * np.exp(-1.2), "Exponential": 2 * np.exp(-0.8)}
    if name in expected:
        assert np.exp(ours.logp(0.4).eval(mode=INTERPRETED)) == pytest.approx(expected[name])


def test_other_ways_to_say_the_same():
    for given, text in (
        (pm.Beta.dist(mu=0.5, sigma=0.1), "Beta(mu=0.5, sigma=0.1)"),
        (pm.Gamma.dist(mu=2, sigma=0.5), "Gamma(mu=2, sigma=0.5)"),
        (pm.Normal.dist(1, tau=4, shape=3), "pm.Normal.dist(1, 0.5)"),
        (pm.Truncated.dist(pm.Normal.dist(1, 2), lower=0), "TruncatedNormal(1, 2, lower=0)"),
        (pm.Dirichlet.dist(np.full(4, 2.0)), "Dirichlet(2)"),
    ):
        assert as_prior(given, "phi").arguments == pytest.approx(as_prior(text, "phi").arguments)
    assert str(as_prior(pm.Dirichlet.dist([3, 1, 1]), "entry")) == "Dirichlet(a=[3, 1, 1])"


def test_what_text_cannot_hold_is_refused():
    for given, message in (
        (pm.Normal.dist(pm.Normal.dist(), 1), "depends on other variables"),
        (pm.Normal.dist([0, 1], 1), "several values"),
        (2 * pm.Normal.dist(), "not a distribution"),
        (pm.Poisson.dist(2), "Unknown distribution 'Poisson'"),
        (pm.Truncated.dist(pm.Gamma.dist(2, 1), upper=3), "Truncated"),
        ("Beta(mu=0.5, sigma=0.6)", "no Beta distribution"),
        (0.5, "Give text"),
    ):
        with pytest.raises(zoo.DataError, match=message):
            as_prior(given, "phi")


def test_an_object_is_saved_as_text(tmp_path):
    data, short = zoo.example("cjs"), {"chains": 1, "draws": 20, "tune": 20}
    with pytest.warns(zoo.FitWarning):
        fit, same = (
            sample("cjs", data, priors={"phi": prior}, **short) for prior in (pm.Beta.dist(2, 3), "Beta(2, 3)")
        )
    assert fit.idata.posterior.equals(same.idata.posterior)
    fit.save(tmp_path / "fit.nc")
    assert zoo.load(tmp_path / "fit.nc").options["priors"] == {"phi": "Beta(alpha=2, beta=3)"}


def test_a_term_is_named_as_it_was_typed():
    table = zoo.priors("cjs", zoo.example("cjs"), phi="~I(Time^2)", priors={"phi_coef[I(Time^2)]": "Normal(0, 7)"})
    assert table["prior"][1] == "Normal(mu=0, sigma=7)"
