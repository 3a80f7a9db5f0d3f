"""One replicate: simulate a data set, fit each candidate, and keep a few numbers. This is what a worker runs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from zoo.errors import DataError, unknown
from zoo.modelling import simulation
from zoo.modelling.builder import Builder
from zoo.parameters.variables import BOUNDARY, Quantity
from zoo.schemas.schema import Schema
from zoo.studies.scenarios import REFERENCE, Candidate, Scenario, digest, is_reference
from zoo.studies.truth import true_values
from zoo.studies.workers import at_work

type Record = dict[str, Any]  # as it is stored, in JSON
type Block = tuple[str, pd.DataFrame, Mapping[str, object]]  # a quantity's name, labels and statistics
type Row = list[str | float]  # see COLUMNS
type Fitted = tuple[list[Block], Sequence[str], Record]  # with the problems, and what ranks it among rivals

STATISTICS = ("estimate", "sd", "lower", "upper", "rank")
COLUMNS = ("parameter", "label", "truth", *STATISTICS, "note")  # of a record's rows


@dataclass(frozen=True)
class Task:
    simulator: Callable[..., Schema]
    scenario: Scenario
    replicate: int
    seed: int
    fits: Sequence[Candidate]
    parameters: Sequence[str] | None
    release: str

    def data(self) -> Schema:
        seed = self.scenario.seeds(self.seed, self.replicate)[0]
        return simulation.run(self.simulator, seed, **self.scenario.arguments)


def run(task: Task) -> list[Record]:
    with at_work(task.release):
        simulated = cache(task.data)
        return [
            {"scenario": task.scenario.key, "replicate": task.replicate, "fit": fit.name}
            | _attempt(task, fit, simulated)
            for fit in task.fits
        ]


def _attempt(task: Task, fit: Candidate, simulated: Callable[[], Schema]) -> Record:
    try:
        data, seed = simulated(), task.scenario.seeds(task.seed, task.replicate)[1]
        method = {"ml": _maximise, "nuts": _sample, "function": _call}[fit.method]
        blocks, problems, choice = method(fit, data, seed, task.parameters)
        found = [pair for block in blocks for pair in _rows(data, *block)]
        rows, warned = [row for row, _ in found], [flag for _, flag in found]
    except (MemoryError, OSError, ImportError):
        raise  # the machine's fault, not the data's: stop, so that resuming tries again
    except Exception as error:
        return {"status": "failed", "message": reason(error), "rows": []}
    status = "unconverged" if problems else "boundary" if any(BOUNDARY in str(row[-1]) for row in rows) else "ok"
    return {"status": status, "message": "; ".join(problems), **choice, "rows": rows, "warned": warned}


def reason(error: Exception) -> str:
    return str(error) if isinstance(error, DataError) else f"{type(error).__name__}: {error}"


def settings(fit: Candidate, data: Schema) -> dict[str, object]:
    found, truth = dict(fit.settings), data.truth or {}
    for name, value in fit.settings.items():
        if is_reference(value):
            if value.removeprefix(REFERENCE) not in truth:
                raise unknown("true value", value, [REFERENCE + key for key in truth], f"for {name}")
            found[name] = truth[value.removeprefix(REFERENCE)]
    return found


def build(fit: Candidate, data: Schema) -> Builder:
    b = Builder(fit.model, data, settings(fit, data), fit.priors, fit.fixed, ml=fit.method == "ml")
    if not b.model.free_RVs:
        raise DataError("Every parameter is fixed, so there is nothing to estimate.")
    return b


def _kept(b: Builder, parameters: Sequence[str] | None) -> list[Quantity]:
    if parameters is not None:
        return [q for q in b.quantities if q.name in parameters and q.role != "hidden"]
    with_truth = [q.name for q in b.quantities if q.name in (b.data.truth or {}) and q.role != "hidden"]
    return [q for q in b.quantities if q.role in ("parameter", "derived") or q.name in with_truth]


def _choice(b: Builder, by: str, value: float) -> Record:
    """Only fits with the same ``likelihood``, of the same observations given the same things, compete."""
    from zoo.inference.scores import fingerprint

    observed = [
        (part.given, (fingerprint(part.outcomes) * np.uint64(1 if part.counts is None else part.counts)).sum())
        for part in b.likelihoods
    ]
    return {"by": by, "criterion": float(value), "likelihood": digest([by, observed])[:8]}


def _maximise(fit: Candidate, data: Schema, seed: int, parameters: Sequence[str] | None) -> Fitted:
    from zoo.inference import ml

    b = build(fit, data)
    kept = _kept(b, parameters)
    found = ml.estimate(b, seed, **fit.control, with_derived=any(q.role == "derived" for q in kept))
    blocks: list[Block] = [(q.name, q.labels, {**found.statistics[q.name], "own": q.notes}) for q in kept]
    return blocks, found.best.problems, _choice(b, "aicc", found.aicc)


def _sample(fit: Candidate, data: Schema, seed: int, parameters: Sequence[str] | None) -> Fitted:
    from zoo.inference import nuts

    b, rng = build(fit, data), np.random.default_rng(seed)
    found = nuts.sample(b, seed, False, **{**fit.control, "cores": 1})
    table, points, blocks = found.table, found.points, list[Block]()
    for q in _kept(b, parameters):
        draws, truth = found.idata.posterior[q.name].to_numpy(), true_values(data, q.name, q.labels)
        draws = draws.reshape(-1, len(truth))
        # Ties, which counts have, are broken at random: the rank is then uniform if the posterior is right.
        below = (draws < truth).sum(axis=0) + rng.random(len(truth)) * ((draws == truth).sum(axis=0) + 1)
        rank = np.where(np.isnan(truth) | np.isnan(draws).any(axis=0), np.nan, below / (len(draws) + 1))
        blocks.append((q.name, q.labels, {**table[table["parameter"] == q.name], "rank": rank, "own": q.notes}))
    waic = -2 * (points["lppd"] - points["p_waic"]) @ points["count"]
    return blocks, found.problems, _choice(b, "waic", waic)


def _call(fit: Candidate, data: Schema, seed: int, parameters: Sequence[str] | None) -> Fitted:
    table = fit.model(data, **settings(fit, data))
    if not isinstance(table, pd.DataFrame) or not {"parameter", "estimate"} <= set(table):
        raise DataError("The function must return a DataFrame with the columns parameter and estimate.")
    names = [name for name in table if name not in ("parameter", *STATISTICS, "ess", "r_hat", "note")]
    blocks: list[Block] = [
        (str(name), block[names].dropna(axis=1, how="all"), {**block})
        for name, block in table.groupby("parameter", sort=False)
        if parameters is None or name in parameters
    ]
    unconverged = "note" in table and table["note"].astype(str).str.contains("NOT CONVERGED").any()
    return blocks, ["not converged"] if unconverged else [], {}


def _rows(
    data: Schema, name: str, labels: pd.DataFrame, statistics: Mapping[str, object]
) -> Iterator[tuple[Row, bool]]:
    """Each row, and whether the fit warns of it. A quantity's ``own`` notes only describe it."""

    def column[T](key: str, missing: T) -> list[T]:
        return np.broadcast_to(np.asarray(statistics.get(key, missing)), len(labels)).tolist()

    numbers = zip(true_values(data, name, labels).tolist(), *(column(key, np.nan) for key in STATISTICS), strict=True)
    notes = zip(column("own", ""), column("note", ""), strict=True)
    for cells, values, (own, note) in zip(labels.to_numpy(object), numbers, notes, strict=True):
        warning = note.removeprefix(own).removeprefix("; ") if isinstance(note, str) else ""
        if "fixed" not in (own, warning):
            label = ", ".join(f"{key}={cell}" for key, cell in zip(labels, cells, strict=True) if not pd.isna(cell))
            yield [name, label, *map(float, values), "; ".join(filter(None, [own, warning]))], bool(warning)
