"""The progress bar, in a terminal or a notebook."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

REFRESH = 0.5  # seconds


@contextmanager
def counting(what: str, done: int, total: int, shown: bool) -> Iterator[Callable[[], None]]:
    """Yields the function to call as each of ``what`` is finished."""
    console = Console(stderr=True)
    columns = what, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn(elapsed_when_finished=True)
    bar = Progress(*columns, console=console, refresh_per_second=1 / REFRESH, disable=not shown)
    task = bar.add_task("", total=total, completed=done)
    if not (shown and console.is_jupyter):
        with bar:
            yield lambda: bar.advance(task)
        return

    from IPython.display import display  # Rich's own live display would need ipywidgets

    cell, drawn = display(bar.make_tasks_table(bar.tasks), display_id=True), monotonic()

    def advance() -> None:
        nonlocal drawn
        bar.advance(task)
        if bar.finished or monotonic() > drawn + REFRESH:
            cell.update(bar.make_tasks_table(bar.tasks))
            drawn = monotonic()

    yield advance
