"""Fitting every combination of some formulas and options, and ranking the fits."""

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from os import PathLike
from typing import Any

from zoo.api import calls
from zoo.api.comparison import Comparison, check_ranking, compare_set
from zoo.api.fit import Fit, results_of
from zoo.errors import DataError
from zoo.modelling import simulation
from zoo.modelling.builder import FixedCells, PriorChoice
from zoo.modelling.entry import Entry
from zoo.modelling.registry import lookup
from zoo.parameters.priors import as_prior
from zoo.schemas.schema import Schema
from zoo.studies.combinations import combinations, fingerprint, names
from zoo.studies.replicate import reason
from zoo.studies.scenarios import plain
from zoo.studies.shelf import Shelf
from zoo.studies.workers import Workers, at_work, release


@dataclass(frozen=True)
class Task:
    key: str
    entry: Entry
    data: Schema
    arguments: Mapping[str, Any]  # of zoo.fit
    release: str


def fit_all(
    model: str,
    data: Schema,
    *,
    method: str = "nuts",
    priors: PriorChoice = None,
    fixed: FixedCells = None,
    seed: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    starts: int | None = None,
    by: str | None = None,
    c_hat: float | str | None = None,
    weights: str = "akaike",
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **settings: object,
) -> Comparison:
    """Fits every combination of the settings, and returns ``zoo.compare``'s table, whose ``fits`` has each by name.

    A model that can't be fitted is a row at the foot of the table, with the reason as its note.

    settings: as for ``fit``, but a list holds alternatives: ``phi=["~ 1", "~ time"], mixture=[1, 2]``. None among
        them is the default. Values by time are a list within the list. For an option that takes a list, such as
        ``sizes``, a plain list is one value.
    by, c_hat, weights: as for ``compare``. The other arguments are those of ``fit``, and the same for every model.
    out: a folder in which each fit is saved as it comes. Call again to resume, or to add formulas and options.
    workers: processes on this machine; by default one for each core. The results don't depend on it.
    scheduler: the address of a Dask scheduler, to use its workers instead.
    """
    entry = lookup(model)
    entry.accept(data)
    if "cores" in settings:
        raise DataError("fit_all shares out whole models, so it takes `workers` in place of `cores`.")
    control = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept, "starts": starts}
    control = {name: value for name, value in control.items() if value is not None}
    calls.checked_control(method, **control)
    check_ranking(method, by, c_hat, weights)
    models, where = combinations(entry, settings), Workers.checked(workers, scheduler)

    shelf = Shelf(out)
    if seed is None and isinstance(earlier := shelf.plan.get("seed"), int):
        seed = earlier
    seed = simulation.checked_seed(0 if seed is None and method == "ml" else seed)
    if isinstance(priors, Mapping):  # as text, which can be saved and sent, where PyMC's distributions can't
        priors = {key: str(as_prior(prior, key)) for key, prior in priors.items()}
    shared = {"method": method, "priors": priors or None, "fixed": fixed or None, "seed": seed}
    plan: dict[str, object] = {"release": release(), "model": entry.name, "data": fingerprint(data)}
    plan |= {name: plain(value) for name, value in shared.items()} | {"settings of the method": control}
    shelf.check(plan)

    outcomes: dict[str, Fit | str] = {each.key: fit for each in models if (fit := shelf.get(each.key))}
    tasks = [
        Task(each.key, entry, data, {**shared, **control, **each.settings}, release())
        for each in models
        if each.key not in outcomes
    ]
    if tasks:
        from zoo.studies.progress import counting

        finished = where.map(partial(run, cores=1), tasks, alone=run)
        with counting("Models", len(outcomes), len(models), progress) as advance, closing(finished):
            for key, outcome in finished:
                outcomes[key] = outcome
                if isinstance(outcome, Fit):
                    shelf.begin(plan)  # not before, so that a mistake that fails every model claims no folder
                    shelf.put(key, outcome)
                advance()

    in_order = [outcomes[each.key] for each in models]
    named = names(entry, models, [results_of(each) if isinstance(each, Fit) else None for each in in_order])
    return compare_set(dict(zip(named, in_order, strict=True)), by, c_hat, weights)


def run(task: Task, cores: int | None = None) -> tuple[str, Fit | str]:
    """What a worker does: the fit, or why there is none."""
    cores = cores if task.arguments["method"] == "nuts" else None
    with at_work(task.release):
        try:
            return task.key, calls.fit(task.entry, task.data, progress=False, cores=cores, **task.arguments)
        except (MemoryError, OSError, ImportError):
            raise  # the machine's fault, not the model's: stop, so that resuming tries again
        except Exception as error:
            return task.key, reason(error)
