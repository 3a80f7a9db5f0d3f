"""Running tasks here, on this machine's cores or on a Dask cluster. Results are yielded as they are finished."""

import threading
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from itertools import islice
from time import perf_counter
from typing import TYPE_CHECKING

from zoo.errors import DataError
from zoo.modelling import simulation

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

WORTH_WORKERS = 10.0  # seconds of work; a worker takes about half that to import PyMC
CONNECTION_TIMEOUT = 10  # seconds
IN_FLIGHT = 2000  # tasks that the scheduler holds at once

_ONE_AT_A_TIME = threading.Lock()  # a Dask worker may have several threads, and warnings' filters are global


@dataclass(frozen=True)
class Workers:
    """Where the work is done: so many processes of this machine, or the workers of a Dask scheduler."""

    count: int | None  # None for every core, unless the whole would be over before they had started
    scheduler: str | None

    @classmethod
    def checked(cls, workers: int | None, scheduler: str | None) -> "Workers":
        if workers is not None and scheduler is not None:
            raise DataError("Give `workers` for this machine or `scheduler` for a cluster, not both.")
        return cls(None if workers is None else simulation.whole("workers", workers), scheduler)

    def map[Task, Result](
        self, run: Callable[[Task], Result], tasks: Sequence[Task], alone: Callable[[Task], Result] | None = None
    ) -> Generator[Result]:
        """``alone`` takes the place of ``run`` for a task that has all of this machine's cores to itself."""
        if self.scheduler is not None:
            return _on_cluster(run, tasks, self.scheduler)
        return _locally(run, tasks, self.count, alone if alone and self.count is None else run)


@cache
def release() -> str:
    return version("recapture-zoo")


@contextmanager
def at_work(planned_with: str) -> Iterator[None]:
    """Around each task, so that its result is the same wherever it runs. ``planned_with`` is the sender's release."""
    if planned_with != release():
        raise DataError(f"A worker has recapture-zoo {release()}, and this machine {planned_with}. Install the same.")
    # One thread each, so that workers don't crowd one another and sums are taken in the same order everywhere.
    with _ONE_AT_A_TIME, _thread_pools().limit(limits=1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@cache
def _thread_pools() -> "ThreadpoolController":
    import scipy.linalg  # noqa: F401  (loads its BLAS, which the controller must find)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _locally[Task, Result](
    run: Callable[[Task], Result], tasks: Sequence[Task], workers: int | None, run_here: Callable[[Task], Result]
) -> Generator[Result]:
    import joblib

    count, done = workers or joblib.cpu_count(), 0
    # The first task fills numba's cache, which every worker would otherwise set about at once.
    for task in tasks:
        began = perf_counter()
        yield run_here(task)
        done += 1
        left = (perf_counter() - began) * (len(tasks) - done)
        if count > 1 and (workers or (done > 1 and left > WORTH_WORKERS and len(tasks) - done > 1)):
            break
    if not (rest := tasks[done:]):
        return
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    pool = joblib.Parallel(min(count, len(rest)), backend="loky", return_as="generator_unordered", batch_size=1)
    try:
        yield from pool(joblib.delayed(run)(task) for task in rest)
    except TerminatedWorkerError as error:
        raise DataError(
            "A worker was killed, perhaps for want of memory. Start again with fewer workers; a run that has a "
            "folder will resume."
        ) from error


def _on_cluster[Task, Result](
    run: Callable[[Task], Result], tasks: Sequence[Task], scheduler: str
) -> Generator[Result]:
    """The scheduler gives a lost worker's tasks to the others."""
    try:
        import distributed
    except ImportError as error:
        raise DataError("A scheduler needs Dask. Install it with: pip install 'recapture-zoo[dask]'") from error
    try:
        client = distributed.Client(scheduler, timeout=CONNECTION_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise DataError(
            f"No Dask scheduler answers at {scheduler!r} ({error}). Give the address that `dask scheduler` prints."
        ) from error
    with client:
        if not client.nthreads():
            warnings.warn(f"The scheduler at {scheduler} has no workers. The run will wait for one.", stacklevel=3)
        futures = (client.submit(run, task, pure=False) for task in tasks)
        running = distributed.as_completed(list(islice(futures, IN_FLIGHT)), loop=client.loop)
        for future in running:
            try:
                result = future.result()
            except (distributed.KilledWorker, distributed.CancelledError, OSError, ImportError) as error:
                raise DataError(
                    f"The cluster at {scheduler} could not finish a task: {error!r}. Check that it is up and that "
                    "its workers have recapture-zoo, then start again; a run that has a folder will resume."
                ) from error
            running.update(list(islice(futures, 1)))
            yield result
