"""What is compiled, when, and where it is kept."""

import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import sample
from numba.core import event

import zoo
from zoo.kernels import compiling
from zoo.kernels.op import kernel
from zoo.kernels.plan import NONE, make_plan


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("multistate", {"start": [200, 200], "phi": 0.8, "p": 0.4, "p_antenna": 0.3, "psi": [[0.7, 0.3], [0.2, 0.8]]}),
        ("batch", {"N": 500, "phi": 0.8, "p": 0.5}),
    ],
)
def test_another_data_set_compiles_nothing(model, truth):
    sample(model, zoo.simulate(model, **truth, seed=1))
    with event.install_recorder("numba:compile") as compiles:
        sample(model, zoo.simulate(model, **truth, seed=2))
    assert not compiles.buffer


SCRIPT = """
from zoo.kernels.counts import _binomial_score as score
print(score(3.0, 10.0, 0.5))
"""


def square(x):
    return x * x


def was_loaded():
    """Each call makes a new function, as a new process would."""
    function = compiling.compiled()(square)
    assert function(3.0) == 9
    return bool(function.stats.cache_hits)


def test_two_processes_may_fill_one_cache(tmp_path):
    command, environment = [sys.executable, "-c", SCRIPT], os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    started = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert [process.communicate()[0] for process in started] == ["-8.0\n", "-8.0\n"]
    assert [path.suffix for path in tmp_path.rglob("*.*")] == [".zoo"]


def test_the_cache_may_be_damaged_or_unwritable(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert [was_loaded(), was_loaded()] == [False, True]
    (file,) = tmp_path.rglob("*.zoo")
    stored = bytearray(file.read_bytes())
    stored[len(stored) // 2] ^= 1
    file.write_bytes(stored)
    assert [was_loaded(), was_loaded()] == [False, True]

    file.unlink()
    file.mkdir()  # as root, permissions stop nothing
    assert not was_loaded()
    (tmp_path / "plain").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "plain" / "cache"))
    assert [was_loaded(), was_loaded()] == [False, False]


def test_a_read_only_install_is_read_and_the_users_folder_takes_the_rest(tmp_path, monkeypatch):
    install, own, replace = tmp_path / "install", tmp_path / "own", os.replace
    monkeypatch.setattr(compiling, "_folders", lambda _: [install, own])
    assert not was_loaded()

    def refusing(source, target):
        if target.parent == install:
            raise PermissionError(target)
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    assert was_loaded()
    assert not own.exists()
    next(install.iterdir()).unlink()
    assert [was_loaded(), was_loaded()] == [False, True]
    assert len(list(own.iterdir())) == 1


def test_without_numbas_private_names_nothing_is_kept(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delattr("numba.core.compiler.CompileResult._reduce")
    assert [was_loaded(), was_loaded()] == [False, False]


def test_the_paths_kernel_runs_uncompiled_too():
    rng, t = np.random.default_rng(0), np.tile(np.arange(4), (6, 1))
    plan = make_plan(np.zeros(6, int), np.full(6, 4), np.zeros(6, int), t, rng.integers(0, 2, t.shape), 0 * t + NONE)
    x, results = rng.random(4 * 9 + 3 + 2 * 3), []
    for form in (lambda function: function, compiling.in_python):
        out, d_out, d_x = np.zeros(plan.out_size(3)), np.zeros(plan.out_size(3)), np.zeros(len(x))
        d_out[: len(plan.ends)] = 1
        form(kernel("paths", 3).forward)(x, plan.packed(4, 1), out)
        form(kernel("paths", 3).backward)(x, plan.packed(4, 1), out, d_out, d_x)
        results.append(np.concatenate([out, d_x]))
    np.testing.assert_allclose(*results, rtol=1e-12)
