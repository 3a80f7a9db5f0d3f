"""What is compiled, when, and where it is kept."""

import os
import subprocess
import sys

import pytest
from helpers import sample
from numba.core import event

import zoo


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
print(score(3.0, 10.0, 0.5), sum(score.stats.cache_hits.values()))
"""


def test_the_cache_may_be_shared_damaged_or_unwritable(tmp_path):
    def run(copies=1, folder=tmp_path, before=""):
        command, environment = [sys.executable, "-c", before + SCRIPT], os.environ | {"NUMBA_CACHE_DIR": str(folder)}
        started = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(copies)]
        return [process.communicate()[0].split() for process in started]

    assert [value for value, _ in run(copies=2)] == ["-8.0", "-8.0"]
    assert run() == [["-8.0", "1"]]
    (file,) = tmp_path.rglob("*.zoo")
    stored = bytearray(file.read_bytes())
    stored[len(stored) // 2] ^= 1
    file.write_bytes(stored)
    assert run() == [["-8.0", "0"]]
    assert run() == [["-8.0", "1"]]

    file.unlink()
    file.mkdir()  # as root, permissions stop nothing
    assert run() == [["-8.0", "0"]]
    only_that_folder = "import os; os.environ['NUMBA_CACHE_LOCATOR_CLASSES'] = 'UserProvidedCacheLocator'"
    (tmp_path / "plain").touch()
    assert run(folder=tmp_path / "plain" / "cache", before=only_that_folder) == [["-8.0", "0"]]
