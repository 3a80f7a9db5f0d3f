"""A model from outside the package: examples/transients."""

import runpy
from dataclasses import replace
from importlib.metadata import EntryPoint
from math import exp
from pathlib import Path

import pytest

import zoo
from zoo import extend
from zoo.modelling import registry

PACKAGE = Path(__file__).parents[1] / "examples" / "transients"


@pytest.fixture
def entry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    entry = runpy.run_path(str(PACKAGE / "transients.py"))["ENTRY"]
    extend.register(entry)
    return entry


def test_the_likelihood_is_the_one_worked_by_hand(entry, read_text):
    data = read_text("ch\n101\n100\n")
    stays = 0.7 * 0.8
    expected = (stays * 0.5 * 0.8 * 0.5) * (1 - stays + stays * 0.5 * (1 - 0.8 * 0.5))
    assert exp(zoo.loglik("transients", data, phi=0.8, p=0.5, tau=0.3)) == pytest.approx(expected)


def test_a_registered_model_is_fitted_compared_and_saved_like_any_other(entry, tmp_path):
    data = zoo.example("transients")
    assert zoo.suggest(data).loc["transients", "suits"]
    fit = zoo.fit("transients", data, method="ml")
    for row in fit.summary().itertuples():
        assert abs(row.estimate - data.truth[row.parameter]) < 3 * row.sd
    fit.save(tmp_path / "fit.nc")
    twin = zoo.fit("cjs", data, phi="~ I(Age > 0)", method="ml")
    assert zoo.load(tmp_path / "fit.nc").aicc == pytest.approx(twin.aicc, abs=1e-4)


def test_registering_again_replaces_but_never_an_installed_model(entry):
    extend.register(replace(entry, title="Second try"))
    assert zoo.catalogue().loc["transients", "title"] == "Second try"
    with pytest.raises(zoo.DataError, match="installed model named 'cjs'"):
        extend.register(replace(entry, name="cjs"))
    with pytest.raises(zoo.DataError, match="needs an Entry"):
        extend.register("transients")


def test_a_model_found_alone_is_the_one_in_the_catalogue():
    assert all(registry.lookup(name) is entry for name, entry in registry.entries().items())
    assert [registry.find(name) for name in ("unlike", "classic", "__init__", "", "*", "classic.cjs")] == [None] * 6


def test_a_broken_package_does_not_take_the_catalogue_down(monkeypatch):
    monkeypatch.syspath_prepend(PACKAGE)
    values = ["transients:ENTRY", "transients:define", "transients:missing", "zoo.models.classic.cjs:ENTRY"]
    monkeypatch.setattr(registry, "entry_points", lambda group: [EntryPoint("x", value, group) for value in values])
    with pytest.warns(UserWarning, match="left out of the catalogue") as warned:
        found = registry._installed.__wrapped__()
    assert len(warned) == 3
    assert set(found) == {*registry.entries(), "transients"}
