"""A caution reaches the rows, the notes, the checks, a comparison and a study."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import ml, rows, sample

import zoo
from zoo.modelling import registry
from zoo.modelling.hooks import Caution


@pytest.fixture
def cautious(monkeypatch):
    cjs = registry.lookup("cjs")

    def doubts(values):
        yield Caution("phi", values["phi"][0] > 0, "Survival is doubtful.", "doubtful", no_interval=True)
        yield Caution("p", np.median(values["survivorship"]) > 1, "This is never said.")

    def define(b, data):
        cjs.define(b, data)
        b.caution(doubts)

    entry = replace(cjs, define=define)
    monkeypatch.setattr("zoo.api.calls.lookup", lambda name: entry)


@pytest.mark.parametrize("method", ["ml", "nuts"])
def test_a_models_caution_is_said_everywhere(cautious, method, tmp_path):
    sample("cjs", zoo.example("cjs"), method=method).save(tmp_path / "fit.nc")
    fit = zoo.load(tmp_path / "fit.nc")
    assert rows(fit, "phi")["note"].item() == "doubtful"
    assert rows(fit, "phi")[["sd", "lower", "upper"]].isna().all(axis=None)
    assert rows(fit, "p")["note"].item() == ""
    assert "Survival is doubtful." in fit.notes
    assert fit.check()["caution"].message == "Survival is doubtful."
    table = zoo.compare({"only": fit})
    assert table["note"].item() == "phi: doubtful"
    assert "Survival is doubtful." in table.verdict


@pytest.mark.parametrize(("prior", "side"), [("Uniform(0.1, 0.5)", "upper"), ("Uniform(0.9, 1)", "lower")])
def test_a_posterior_at_either_bound_of_its_prior_is_marked(prior, side):
    fit = sample("cjs", zoo.example("cjs"), priors={"phi": prior, "p": "Uniform(0.05, 0.99)"})
    assert rows(fit, "phi")["note"].item() == "at its prior's bound"
    assert [f"phi reaches its prior's {side} bound" in text for text in fit.cautions] == [True]


def test_a_plain_fit_has_no_cautions():
    assert not ml("cjs", zoo.example("cjs")).cautions


LONG_LIVED = {"N": 250, "phi": 0.95, "p": 0.3, "entry": 0.02, "occasions": range(2001, 2007), "seed": 1}


@pytest.mark.parametrize(
    ("model", "truth", "settings"),
    [("popan", {}, {}), ("jstl", {"retention": 0.95}, {}), ("batch", {}, {"unmarked": True})],
)
def test_many_entries_near_zero_are_said_to_bias_the_maximum(model, truth, settings):
    data = zoo.simulate(model, **LONG_LIVED, **truth)
    fit = ml(model, data, **settings)
    marked = fit.summary().query("note.str.contains('may be biased')")
    assert marked["parameter"].tolist() == ["phi", "p", "entry", "abundance", "abundance", "abundance"]
    assert marked["time"].dropna().tolist() == [2001, 2001, 2002, 2003]
    assert "Fit entry='~ 1', or use method='nuts'." in fit.check()["caution"].message
    assert not ml(model, data, entry="~ 1", **settings).cautions


def test_entries_that_are_well_known_have_no_caution():
    assert not ml("popan", zoo.example("popan")).cautions
