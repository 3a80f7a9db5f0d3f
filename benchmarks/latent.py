"""Two small models beside JAGS, which samples their latent states. Both take 10,000 draws a chain."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import Figure, Posterior, in_r, sampled

import zoo


def _from_jags(folder: Path, model: str, data: dict[str, object], names: list[str]) -> Posterior:
    seconds = in_r(folder, "jags.R", model, data, *names)["sampling"][0]
    draws = pd.read_csv(folder / "draws.csv")
    return Posterior(np.hstack([draws.filter(regex=rf"^{name}(\[|$)") for name in names]), seconds)


def jags(folder: Path) -> Iterator[Figure]:
    dipper = zoo.example("dipper")
    rows = np.repeat(np.arange(len(dipper.counts)), dipper.counts * (dipper.first < 6))
    first, last, t = dipper.first[rows, None], dipper.last[rows, None], np.arange(7)
    given = {"n": len(rows), "T": 7, "first": first[:, 0] + 1, "caught": dipper.caught[rows] * 1}
    given["alive"] = np.where((first <= t) & (t <= last), 1, np.nan)
    theirs = _from_jags(folder, "cjs.jags", given, ["phi", "p"])
    yield sampled("cjs", dipper, ["phi", "p"], 10000).against(theirs, "Dipper CJS, sampling", "JAGS")

    data, names = zoo.example("movement"), ["exit_coef", "entry_coef", "loss"]
    data = zoo.read(data.to_frame().assign(waves=lambda table: table["waves"] - table["waves"].mean()))
    counts = data.to_frame().drop(columns="day")
    given = {**dict(counts.items()), "T": len(counts), "start_lost_outside": np.zeros(len(counts), int)}
    theirs = _from_jags(folder, "movement.jags", given, names)
    ours = sampled("movement", data, names, 10000, exit="~ waves", entry="~ waves")
    yield ours.against(theirs, "`movement`, sampling", "JAGS")
