"""What release 0.1 promised, as record.py recorded it there, still holds."""

import io
import json
import shutil
from functools import cache, reduce
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import record

import zoo
from zoo.api.fit import results_of

RELEASE = Path(__file__).parent / "0.1"
SUMMARIES = json.loads((RELEASE / "summaries.json").read_text())
BY_NUTS = [name for name in SUMMARIES if not name.endswith("-ml")]

pytestmark = pytest.mark.filterwarnings("ignore::zoo.FitWarning")  # the chains are short, to keep the files small


@cache
def saved(name):
    return zoo.load(RELEASE / "fits" / f"{name}.nc")


@pytest.mark.parametrize("name", SUMMARIES)
def test_a_fit_opens_with_its_summary_and_can_be_examined(name, tmp_path):
    fit = saved(name)
    assert fit.summary().to_csv(index=False, float_format="%.10g") == SUMMARIES[name]
    assert any("Goodness of fit" in check.name for check in fit.check())
    assert zoo.compare({"a": fit, "b": fit})["delta"].tolist() == [0, 0]
    assert "<svg" in fit.report(tmp_path / "report.html").read_text(encoding="utf-8")  # the report draws the plots


def test_a_fit_can_be_plotted_predicted_from_and_saved_again(tmp_path):
    fit = saved("cjs-slope")
    assert all(fit.plot(kind).axes for kind in ("estimates", "fit", "priors", "data"))
    assert len(fit.predict("phi", mass=[0.1, 0.2])) == 4
    fit.save(tmp_path / "again.nc")
    again = zoo.load(tmp_path / "again.nc")
    assert (str(again), again.options) == (str(fit), fit.options)


@pytest.mark.parametrize("name", BY_NUTS)
def test_a_fit_is_rebuilt_with_the_priors_that_it_had(name):
    """The sampler kept the log-posterior of each draw."""
    b, draws = results_of(saved(name)).built
    np.testing.assert_allclose(draws(b.model.logp()), saved(name).idata.sample_stats["logp"].to_numpy().ravel())
    assert b.prior_table().equals(saved(name).priors)


@pytest.mark.parametrize("name", ["cjs-slope-ml", "residency-ml", "recruitment-ml", "closed-ml"])
def test_a_fits_options_repeat_it(name):
    fit = saved(name)
    assert zoo.fit(fit.model, fit.data, method=fit.method, **fit.options).loglik == pytest.approx(fit.loglik)


@pytest.mark.parametrize("path", sorted((RELEASE / "data").iterdir()), ids=lambda path: path.stem)
def test_data_written_by_to_csv_are_read_as_they_were(path):
    data, original = zoo.read(path), saved(path.stem).data
    assert type(data) is type(original)
    pd.testing.assert_frame_equal(data.to_frame().astype(object), original.to_frame().astype(object))


def test_a_studys_folder_opens_and_grows(tmp_path):
    folder = shutil.copytree(RELEASE / "study", tmp_path / "study")
    opened = zoo.study("popan", fit=record.STUDY_FITS, replicates=2, out=folder, **record.STUDY).estimates()
    before = pd.read_csv(RELEASE / "study.csv")
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(opened.to_csv(index=False)))[before.columns], before)
    grown = zoo.study("popan", fit=record.STUDY_FITS, replicates=3, out=folder, **record.STUDY)
    assert len(grown.fits()) == 6


def test_every_public_name_takes_the_arguments_that_it_took():
    for key, before in json.loads((RELEASE / "interface.json").read_text()).items():
        module, _, name = key.partition(":")
        value = reduce(getattr, name.split("."), import_module(module))
        if before is not None:
            assert_accepts(key, record.signature(value), before)


def assert_accepts(key, now, before):
    """Old arguments keep their places and defaults, and new ones are optional."""
    known = {name: (kind, default) for name, kind, default in now}
    for place, (name, kind, default) in enumerate(before):
        assert name in known, (key, name)
        assert default in (None, known[name][1]), (key, name)
        assert not kind.startswith("POSITIONAL") or now[place][:2] == [name, kind], (key, name)
    added = [argument for argument in now if argument[0] not in {name for name, _, _ in before}]
    assert all(default is not None or kind.startswith("VAR") for _, kind, default in added), key


def test_every_command_takes_the_flags_that_it_took():
    now = record.commands()
    for command, flags in json.loads((RELEASE / "commands.json").read_text()).items():
        assert set(flags) <= set(now[command]), command
