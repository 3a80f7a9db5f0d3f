"""How the zoo's costs grow with the data."""

import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measuring import Figure, gradient, micro, seconds
from numba.core import event
from samplers import SETTINGS
from scipy.special import logsumexp
from scipy.stats import binom

import zoo
from zoo.models.antennas.multistate import LONG_LIVED

# Run in a process of its own, whose peak memory is then the fit's.
READ_FIT_AND_SCORE = """
import re, sys, time, zoo
from zoo.tape import native

def timed(*arguments, sample=native.sample, **control):
    global sampling
    began = time.process_time()
    found = sample(*arguments, **control)
    sampling = time.process_time() - began
    return found

native.sample, began = timed, time.process_time()
fit = zoo.fit("cjs", zoo.read(sys.argv[1]), phi="~ time", p="~ Time", seed=1, progress=False)
assert fit.converged and zoo.compare({"fit": fit})["waic"].notna().all()
print(time.process_time() - began - sampling, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def _growth(work: str, model: str, small: Any, large: Any, **settings: Any) -> Figure:
    few, many = seconds(*(gradient(model, data, **settings) for data in (small, large)))
    return Figure(f"{work}, one gradient", micro(many), f"the smaller: {micro(few)}", many / few)


def animals(folder: Path) -> Iterator[Figure]:
    tagged = [zoo.simulate("jstl", N=n, phi=0.9, p=0.5, retention=0.9, seed=1) for n in (1000, 100_000)]
    yield _growth("`jstl`, 100 times the animals", "jstl", *tagged)
    more = {name: 100 * np.array(LONG_LIVED[name]) for name in ("start", "recruits")}
    fish = [zoo.simulate("multistate", **LONG_LIVED | change, seed=1) for change in ({}, more)]
    yield _growth("`multistate`, 100 times the animals", "multistate", *fish, **SETTINGS)


def batches(folder: Path) -> Iterator[Figure]:
    def released(size: int) -> zoo.Batches:
        rng, alive, recaptures = np.random.default_rng(1), np.full(6, size), np.zeros((6, 7), int)
        for t in range(1, 7):
            alive[:t] = rng.binomial(alive[:t], 0.8)
            recaptures[:t, t] = rng.binomial(alive[:t], 0.5)
        return zoo.Batches(releases=np.full(6, size), recaptures=recaptures)

    small, n, full = released(1000), np.arange(1001), 0.0
    for batch, counts in enumerate(small.recaptures):
        message = np.where(n == 1000, 0, -np.inf)
        for count in counts[batch + 1 :]:
            message = logsumexp(message[:, None] + binom.logpmf(n, n[:, None], 0.8), axis=0) + binom.logpmf(
                count, n, 0.5
            )
        full += logsumexp(message)
    np.testing.assert_allclose(zoo.loglik("batch", small, phi=0.8, p=0.5), full, rtol=0, atol=1e-6)
    at_truth = np.log([4, 1])
    few, many = seconds(*((gradient("batch", data)[0], at_truth) for data in (small, released(10**6))))
    yield Figure("Batches of a million, one gradient", micro(many), f"of a thousand: {micro(few)}", many / few)


def again(folder: Path) -> Iterator[Figure]:
    times = []
    for seed in (1, 2):
        data, began = zoo.simulate("multistate", **LONG_LIVED, seed=seed), time.process_time()
        with event.install_recorder("numba:compile") as compiles:
            zoo.fit("multistate", data, **SETTINGS, seed=1, progress=False)
        times.append(time.process_time() - began)
    yield Figure("Another data set: functions compiled", f"{times[1]:.1f} s in all", "", len(compiles.buffer))


def memory(folder: Path) -> Iterator[Figure]:
    found = []
    for size in (10**5, 10**6):
        data = zoo.simulate("cjs", phi=0.9, p=0.5, releases=-(-size // 19), occasions=20, seed=1)
        data.to_csv(folder / "many.csv", overwrite=True)
        output = subprocess.check_output([sys.executable, "-c", READ_FIT_AND_SCORE, folder / "many.csv"])
        found.append([float(word) for word in output.split()])
    (few, _), (many, peak) = found
    yield Figure("A million animals by 20 occasions: GB", f"{peak / 1e6:.2f} GB", "", peak / 1e6)
    yield Figure("The same, time outside sampling", f"{many:.0f} s", f"a tenth of them: {few:.0f} s", many / few)
