"""Intervals at fixed truths: a slice of `zoo validate`, and that it sees what it is for."""

import sys
from dataclasses import replace

import pandas as pd
import pytest

from zoo.cli import main
from zoo.extend import Scenario
from zoo.modelling import registry
from zoo.studies import validation

BIRDS = {"phi": 0.8, "p": 0.5, "releases": 200, "occasions": 5}


def verdicts(scenario, replicates=20):
    trial = validation.Trial(registry.lookup("cjs"), scenario, "ml")
    return trial.run(None, replicates, 1, 1).groupby("parameter")["verdict"].agg(set).to_dict()


def test_a_default_that_decides_the_answer_fails():
    found = verdicts(Scenario("capture held too high", BIRDS, {"p": 0.8}))
    assert found == {"phi": {"FAILS"}, "survivorship": {"FAILS"}}


def test_what_cannot_be_estimated_passes_by_saying_so():
    found = verdicts(Scenario("all by time", BIRDS, {"phi": "~ time", "p": "~ time"}))
    assert found == {"phi": {"covers", "warns"}, "p": {"covers", "warns"}, "survivorship": {"warns"}}


def test_the_command_resumes_and_ends_with_1_on_a_failure(tmp_path, monkeypatch, capsys):
    scenarios = [Scenario("sound", BIRDS, methods=("ml",)), Scenario("biased", BIRDS, {"p": 0.8}, methods=("ml",))]
    monkeypatch.setattr(
        registry, "_registered", {"mine": replace(registry.lookup("cjs"), name="mine", scenarios=scenarios)}
    )

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["zoo", "validate", "mine", "--out", str(tmp_path), "--workers", "1", *words])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, capsys.readouterr().out

    assert run("--scenario", "sound", "--replicates", "4")[0] == 0
    records = tmp_path / "mine" / "sound-ml" / "replicates.jsonl"
    before = records.read_text()
    status, printed = run("--replicates", "6")
    assert (status, records.read_text().startswith(before), len(records.read_text().splitlines())) == (1, True, 6)
    assert "miss the truth too often" in printed
    assert pd.read_csv(tmp_path / "overview.csv", comment="#")["FAILS"].tolist() == [0, 2]


@pytest.mark.parametrize("name", registry.entries())
def test_every_entry_has_scenarios_for_both_methods(name):
    scenarios = registry.lookup(name).scenarios
    assert {method for scenario in scenarios for method in scenario.methods} == {"ml", "nuts"}
    assert len({scenario.name for scenario in scenarios}) == len(scenarios) > 1
    assert not any("priors" in scenario.settings for scenario in scenarios)


@pytest.mark.parametrize("name", ["closed", "known_fate", "petersen", "recovery", "robust"])
def test_a_slice_of_the_validation(name):
    entry = registry.lookup(name)
    table = validation.Trial(entry, entry.scenarios[0], "ml").run(None, 12, 1, 1)
    assert "covers" in set(table["verdict"]) and "FAILS" not in set(table["verdict"])
