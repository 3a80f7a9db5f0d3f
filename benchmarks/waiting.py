"""Whole fits where nothing pools, and the fixed costs of a small one, each beside a plainer piece of the zoo's work."""

import compileall
import io
import os
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import individuals
import numpy as np
from measuring import Figure, beside, timed

import zoo
import zoo.models

# Run in a process of its own, whose peak memory is then the fit's. A small fit first loads the libraries.
FIT_AND_SCORE = """
import re, sys, time, zoo
zoo.fit("cjs", zoo.example("cjs"), seed=1, progress=False)
began = time.process_time()
fit = zoo.fit("cjs", zoo.read(sys.argv[1]), phi=sys.argv[2], p=sys.argv[3], seed=1, progress=False)
assert fit.converged and zoo.compare({"fit": fit})["waic"].notna().all()
print(time.process_time() - began, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""
# Fits once for each line that it is sent, and answers with the time.
FIT_WHEN_ASKED = """
import gc, os, sys, time, zoo.models
assert os.path.samefile(zoo.__path__[0], sys.argv[1])
data = zoo.example("dipper")
for _ in sys.stdin:
    gc.collect()
    began = time.process_time()
    fit = zoo.fit("cjs", data, method="ml")
    print(time.process_time() - began, fit.loglik, flush=True)
"""
RELEASE = "37cdfe1ab4ae2a8f34bd27a08c5283011df85828"  # 0.1


def _apart(folder: Path, animals: int, phi: str, p: str = "~ 1") -> tuple[float, float]:
    """The seconds and the gigabytes."""
    individuals.birds(animals).to_csv(folder / "birds.csv", overwrite=True)
    elapsed, peak = subprocess.check_output([sys.executable, "-c", FIT_AND_SCORE, folder / "birds.csv", phi, p]).split()
    return float(elapsed), float(peak) / 1e6


def _converged(data: zoo.Histories, **formulas: str) -> None:
    if not (fit := zoo.fit("cjs", data, seed=1, progress=False, **formulas)).converged:
        raise AssertionError(fit.problems)


def covariate(folder: Path) -> Iterator[Figure]:
    fit = partial(_converged, individuals.birds(1800), phi="~ time")
    fit()
    plain, with_x, with_own = timed(fit, partial(fit, phi="~ time + x"), partial(fit, p="~ (1 | id)"))
    yield beside('NUTS, 1,800 animals, `phi="~ time + x"`', with_x, "without `x`", plain)
    peak = _apart(folder, 1800, "~ time", "~ (1 | id)")[1]
    yield beside(f'The same with `p="~ (1 \\| id)"` for `x` ({peak:.2f} GB)', with_own, "without either", plain)


def popan(folder: Path) -> Iterator[Figure]:
    data = individuals.residents(2400)
    fits = [partial(zoo.fit, model, data, phi="~ x", method="ml") for model in ("popan", "cjs")]
    timed(*fits, rounds=1)
    whole, given_first = timed(*fits, rounds=5)
    yield beside(f'`popan` by ML, {len(data.counts):,} animals, `phi="~ x"`', whole, "`cjs`", given_first)


def many(folder: Path) -> Iterator[Figure]:
    (few, small), (all_of_them, large) = (_apart(folder, animals, "~ x") for animals in (10_000, 100_000))
    yield beside("NUTS and WAIC, a covariate on each of 100,000 animals", all_of_them, "10,000", few)
    yield Figure("The same, peak memory", f"{large:.2f} GB", f"10,000: {small:.2f} GB", large / small)


def second(folder: Path) -> Iterator[Figure]:
    if (released := _release(folder)) is None:
        print("Release 0.1 is not in this checkout's history, so `second` is left out.", file=sys.stderr)
        return
    with _fitting(Path(zoo.__path__[0])) as ours, _fitting(released) as theirs:
        rounds = [(ours(), theirs()) for _ in range(41)][1:]  # the first imports and compiles
    (now, loglik), (then, old_loglik) = np.median(rounds, axis=0)
    if abs(loglik - old_loglik) > 1e-6:
        raise AssertionError(f"The log-likelihood is {loglik}, but release 0.1 has {old_loglik}.")
    yield beside("A later ML fit of the dippers in one process", now, "release 0.1", then)


def _release(folder: Path) -> Path | None:
    """Its package, laid out as when installed."""
    command = ["git", "archive", RELEASE, "zoo", "models"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        return None
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    (folder / "models").rename(folder / "zoo" / "models")
    return folder / "zoo"


@contextmanager
def _fitting(package: Path) -> Iterator[Callable[[], list[float]]]:
    """A process with this copy of the zoo. Each call gives one fit's seconds and log-likelihood."""
    words, pipe = [sys.executable, "-c", FIT_WHEN_ASKED, package], subprocess.PIPE
    with subprocess.Popen(words, cwd=package.parent, stdin=pipe, stdout=pipe, text=True) as process:

        def fit() -> list[float]:
            print(file=process.stdin, flush=True)
            return [float(word) for word in process.stdout.readline().split()]

        yield fit


def command(folder: Path) -> Iterator[Figure]:
    zoo.example("dipper").to_csv(folder / "dipper.csv")
    for package in (zoo, zoo.models):  # as pip does on installing; a checkout may have no bytecode
        compileall.compile_dir(package.__path__[0], quiet=1)
    own_cache = os.environ | {"NUMBA_CACHE_DIR": str(folder / "numba")}

    def python(*words: str) -> partial[object]:
        return partial(
            subprocess.run, [sys.executable, *words], cwd=folder, env=own_cache, check=True, capture_output=True
        )

    fit = python("-m", "zoo", "fit", "cjs", "dipper.csv", "--method", "ml")
    (cold,) = timed(fit, rounds=1)
    warm, listing, bare = timed(fit, python("-m", "zoo", "list"), python("-c", "import pymc"), rounds=5)
    yield beside("`zoo fit cjs --method ml` on the dippers, whole process", warm, "`import pymc`", bare)
    yield beside("The same, the first time on a machine", cold, "`import pymc`", bare)
    yield beside("`zoo list`", listing, "`import pymc`", bare)
