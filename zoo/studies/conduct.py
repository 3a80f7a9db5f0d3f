"""Running a simulation study."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from os import PathLike

from zoo.errors import DataError, FitWarning
from zoo.modelling import simulation
from zoo.modelling.registry import lookup
from zoo.schemas.schema import Schema
from zoo.studies import replicate
from zoo.studies import scenarios as planning
from zoo.studies.performance import StudyResult, trouble_of
from zoo.studies.replicate import Task
from zoo.studies.store import Store
from zoo.studies.workers import Workers
from zoo.studies.workers import release as running_release

TRIALS = 20  # data sets on which a simulator or a model must fail for the fault to be the plan's


def study(
    simulate: str | Callable[..., Schema],
    *,
    truth: Mapping[str, object] | None = None,
    grid: Mapping[str, Sequence[object]] | Sequence[Mapping[str, object]] | None = None,
    fit: object = None,
    method: str = "ml",
    parameters: Sequence[str] | None = None,
    replicates: int = 100,
    seed: int | None = None,
    out: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> StudyResult:
    """Simulates ``replicates`` data sets for each scenario, fits them, and sets the estimates beside the truth.

    simulate: a model's name, or a function ``(rng, **arguments)`` that returns data with their ``truth``.
    truth: the arguments of ``zoo.simulate``, true values and design, that every scenario shares.
    grid: the ones that vary, as {"p": [0.2, 0.5], "N": [200, 1000]} for every combination; or a list of scenarios.
    fit: by name, the arguments of ``zoo.fit``: {"constant": {}, "yearly": {"phi": "~ time"}}. ``model`` defaults to
        the fit's name if that is a model's, and else to ``simulate``; it may be a function of the data that returns
        a table like ``Fit.summary()``. A setting such as "$released" takes the value that was simulated.
    method: "ml" or "nuts", for the fits that don't say.
    parameters: the quantities to record; by default all. Leaving out the derived ones saves time.
    out: a folder in which results are saved as they come. Run the study again to resume it, or to add replicates,
        scenarios or fits.
    workers: processes on this machine; by default one for each core. The results don't depend on it.
    scheduler: the address of a Dask scheduler, to use its workers instead.
    """
    simulator = simulate if callable(simulate) else lookup(simulate).simulate
    scenarios, fits = planning.scenarios(truth, grid), planning.candidates(fit, simulate, method)
    kept, replicates = planning.recorded(parameters, fits), simulation.whole("replicates", replicates)
    where = Workers.checked(workers, scheduler)

    store = Store(out)
    seed = simulation.checked_seed(store.plan.get("seed") if seed is None else seed)
    described = {f.name: {**vars(f), "model": getattr(f.model, "name", f.model)} for f in fits}
    release = store.plan.get("release", running_release())
    if release == "0.1.0":  # what is added to such a study must mean what its fits meant
        fits = [f if f.method == "function" else replace(f, settings={**f.settings, "defaults": "0.1"}) for f in fits]
    else:
        release = running_release()
    plan = {"release": release, "simulate": simulate, "truth": truth or {}, "seed": seed}
    plan |= {"parameters": kept and sorted(kept), "fit": described}
    whole = {name: planning.plain(value) for name, value in plan.items()}
    store.check(whole)

    def task(scenario: planning.Scenario, number: int, which: Sequence[planning.Candidate]) -> Task:
        return Task(simulator, scenario, number, seed, which, kept, running_release())

    # A replicate of every scenario before the next of any, so that the progress bar's forecast holds.
    tasks = [
        task(scenario, number, missing)
        for number in range(1, replicates + 1)
        for scenario in scenarios
        if (missing := [f for f in fits if (scenario.key, number, f.name) not in store.records])
    ]
    if tasks:
        from zoo.studies.progress import counting

        _try_out([[task(scenario, number, fits) for number in range(1, TRIALS + 1)] for scenario in scenarios])
        store.begin(whole)
        finished = where.map(replicate.run, tasks)
        total = replicates * len(scenarios)
        with counting("Replicates", total - len(tasks), total, progress) as advance, closing(finished):
            for records in finished:
                store.add(records)
                advance()

    result = StudyResult(str(whole["simulate"]), seed, replicates, scenarios, fits, store.records)
    if trouble := trouble_of(result.fits(), "failed"):
        warnings.warn(trouble, FitWarning, stacklevel=2)
    return result


def _try_out(by_scenario: Sequence[Sequence[Task]]) -> None:
    """A mistake in the plan is an error now, not a thousand failed fits later."""
    for tasks in by_scenario:
        _once(tasks, Task.data, f"Can't simulate {tasks[0].scenario}")
    spread = [task for tasks in zip(*by_scenario, strict=True) for task in tasks][: max(TRIALS, len(by_scenario))]
    for fit in spread[0].fits:
        if fit.method != "function":
            _once(spread, lambda task, fit=fit: replicate.build(fit, task.data()), f"Can't fit {fit.name!r}")


def _once(tasks: Sequence[Task], action: Callable[..., object], failure: str) -> None:
    errors = []
    for task in tasks:
        try:
            action(task)
        except Exception as error:
            errors.append(error)
        else:
            return
    raise DataError(f"{failure}: {replicate.reason(errors[0])}") from errors[0]
