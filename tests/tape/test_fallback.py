"""When the fast path fails, a fit gives the same answer, and says that it went the slow way."""

import os
import subprocess
import sys

import numpy as np
import pytest

import zoo
from zoo.tape import machine, native

DATA = zoo.simulate("cjs", phi=0.7, p=0.6, releases=40, occasions=4, seed=1)


def moved(*_, **__):
    raise AttributeError("'Dispatcher' object has no attribute 'overloads'")


def estimates(fit):
    return fit.summary()["estimate"].to_numpy()[:2]


def test_numba_has_moved_a_name(monkeypatch):
    expected = zoo.fit("cjs", DATA, method="ml")
    assert not any("fast path" in note for note in expected.notes)
    monkeypatch.setattr(machine, "prepare", moved)
    fit = zoo.fit("cjs", DATA, method="ml")
    np.testing.assert_allclose(estimates(fit), estimates(expected), rtol=1e-6)
    assert sum("no attribute 'overloads'), so PyTensor ran the model" in note for note in fit.notes) == 1


@pytest.mark.filterwarnings("ignore::zoo.FitWarning")
def test_nutpie_has_moved_a_name(monkeypatch):
    expected = zoo.fit("cjs", DATA, seed=1, progress=False, chains=1).summary().iloc[:2]
    monkeypatch.setattr(native, "_for_nutpie", moved)
    fit = zoo.fit("cjs", DATA, seed=1, progress=False, chains=2, draws=150, tune=150)
    assert (np.abs(estimates(fit) - expected["estimate"]) < 0.5 * expected["sd"]).all()
    assert any("PyMC's own NUTS" in note for note in fit.notes)


FIT = """
import zoo
fit = zoo.fit("cjs", zoo.simulate("cjs", phi=0.7, p=0.6, releases=40, occasions=4, seed=1), method="ml")
fit.check()
print(*fit.summary()["estimate"][:2], *fit.notes)
"""


@pytest.mark.parametrize("trouble", ["NUMBA_DISABLE_JIT", "PYTENSOR_FLAGS"], ids=["no compiler", "no folder"])
def test_in_a_process_of_its_own(trouble, tmp_path):
    (tmp_path / "file").touch()  # as root, permissions stop nothing, but no folder can be made in a file
    setting = "1" if trouble == "NUMBA_DISABLE_JIT" else f"base_compiledir={tmp_path / 'file' / 'pytensor'}"
    printed = subprocess.check_output([sys.executable, "-c", FIT], env=os.environ | {trouble: setting}, text=True)
    np.testing.assert_allclose(np.array(printed.split()[:2], float), estimates(zoo.fit("cjs", DATA, method="ml")), 1e-6)
    assert ("NUMBA_DISABLE_JIT is set" in printed) == (trouble == "NUMBA_DISABLE_JIT")
