import pandas as pd
import pytest
from test_acoustic import BIOMETRICS, DEPLOYMENTS, VUE, written
from test_logs import LOG, PTAGIS
from typer.testing import CliRunner

import zoo
import zoo.cli.data
from zoo.cli.app import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, content in {"log.csv": LOG, "ptagis.csv": PTAGIS, "odd.csv": "a,b,c,N,sex\n0,1,1,5,=f\n"}.items():
        (tmp_path / name).write_text(content)
    return lambda command: CliRunner().invoke(app, command.split(), catch_exceptions=False).output


def test_inspect_describes_a_log_that_has_no_occasions_yet(run):
    said = run("inspect log.csv")
    assert "13 records of 5 tags" in said and "weir (6), trap (5)" in said and "--period" in said


def test_inspect_shows_the_m_array_and_what_was_set_aside(run):
    said = run(
        "inspect log.csv ptagis.csv --occasions 2021-04-01..2021-05-02,2022-04-01..2022-05-02 --covariates sex "
        "--test-tags D --no-antenna --set-aside aside.csv"
    )
    assert "animals: 5 in 5 rows" in said and "covariate sex: f (1), m (1); missing for 3" in said
    assert ["1", "2", "2", "0"] in [line.split() for line in said.splitlines()]
    assert "never marked" in said.split("Set aside: up to")[1]
    assert pd.read_csv("aside.csv")["reason"].value_counts()["test tag"] == 3


def test_flags_for_sites_states_and_columns(run):
    assert "occasions: 2 (TOP, river)" in run("inspect ptagis.csv --sites TOP,river=MID+LOW")
    assert "under200 (2 captures), from200 (3 captures)" in run("inspect log.csv --period year --states length=200")
    run("convert odd.csv --column ch=a,b,c --column freq=N --out odd.inp")
    assert zoo.read("odd.inp").to_frame().to_numpy().tolist() == [["011", 5, "=f"]]
    with pytest.raises(zoo.DataError, match="being read"):
        run("convert odd.csv --out odd.csv --overwrite")


def test_flags_for_acoustic_logs(run, tmp_path):
    written(tmp_path, vue=VUE.read_text(), biometrics=BIOMETRICS, deployments=DEPLOYMENTS)
    said = run(
        "inspect vue.csv --telemetry --releases biometrics.csv --deployments deployments.csv --tag-life 4 "
        "--false-detections 72h --time-zone Europe/Oslo"
    )
    assert "animals: 3" in said and "from UTC to Europe/Oslo" in said and "after the transmitter's life" in said
