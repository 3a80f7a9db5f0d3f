"""Dzul's long-lived scenario beside Stan, NumPyro and pytensor.scan: sampling beside sampling, whole beside whole."""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from measuring import PEERS, Figure, Posterior, clock, sampled

import zoo
from zoo.models.antennas.multistate import LONG_LIVED

FORMULAS = {"phi": "~ state", "p": "~ time:state", "p_antenna": "~ time:state"}
SETTINGS: dict[str, Any] = {"sizes": ["S", "M", "L"], **FORMULAS}
NAMES = ["phi", "growth", "p", "p_antenna"]
OTHER_PYTHON = os.environ.get("PEERS_PYTHON", sys.executable)  # that has cmdstanpy and numpyro


def long_lived() -> zoo.Histories:
    return zoo.simulate("multistate", **LONG_LIVED, seed=1)


def pooled(data: zoo.Histories) -> dict[str, np.ndarray]:
    """As the peers take them: by first capture, and without those of the last occasion, which say nothing."""
    event, count = np.unique(data.caught * (data.state + 1) + 4 * data.heard, axis=0, return_counts=True)
    first = (event > 0).argmax(axis=1) + 1
    kept = np.argsort(first, kind="stable")[: (first < data.n_occasions).sum()]
    return {"event": event[kept], "first": first[kept], "count": count[kept] * 1.0}


def _whole_fit(data: zoo.Histories) -> Posterior:
    """The median of three seeds, after one to load the libraries."""
    runs = []
    for seed in range(4):
        began = clock()
        fit = zoo.fit(
            "multistate", data, **SETTINGS, chains=2, draws=1000, target_accept=0.8, seed=seed, progress=False
        )
        elapsed = clock() - began
        runs.append(Posterior(np.hstack([fit.idata.posterior[n].to_numpy().reshape(2000, -1) for n in NAMES]), elapsed))
    return sorted(runs[1:], key=lambda run: run.rate)[1]


def _against(folder: Path, name: str, python: str, script: str) -> Iterator[Figure]:
    data = long_lived()
    given = {name: array.tolist() for name, array in pooled(data).items()}
    (folder / "data.json").write_text(json.dumps({**given, "H": len(given["count"]), "T": data.n_occasions}))
    empty = {"PYTENSOR_FLAGS": f"base_compiledir={folder / 'pytensor'}"}
    done = subprocess.run([python, PEERS / script], cwd=folder, env=os.environ | empty, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{script} failed. docs/speed.md lists what to install.\n{done.stderr[-2000:]}")
    result = np.load(folder / "result.npz")
    sampling = Posterior(result["draws"], float(result["sampling"]))
    whole = Posterior(result["draws"], float(result["sampling"] + result["compiling"]))
    yield sampled("multistate", data, NAMES, **SETTINGS).against(sampling, "Long-lived, sampling", name)
    yield _whole_fit(data).against(whole, "Long-lived, whole fit", name)


def stan(folder: Path) -> Iterator[Figure]:
    yield from _against(folder, "Stan", OTHER_PYTHON, "by_stan.py")


def numpyro(folder: Path) -> Iterator[Figure]:
    yield from _against(folder, "NumPyro", OTHER_PYTHON, "by_numpyro.py")


def scan(folder: Path) -> Iterator[Figure]:
    yield from _against(folder, "PyMC's scan", sys.executable, "by_scan.py")
