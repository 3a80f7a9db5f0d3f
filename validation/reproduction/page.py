"""Tables in Markdown, and whether a figure of ours agrees with a paper's."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import zoo

type Run = Callable[..., zoo.StudyResult]

PAPERS_REPLICATES, LIMIT = 100, 3


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def percent(value: float, error: float | None = None, places: int = 1) -> str:
    return f"{100 * value:.{places}f}" + ("" if error is None else f" ± {100 * error:.{places}f}")


@dataclass
class Agreement:
    """Keeps count of the comparisons made."""

    distances: list[float] = field(default_factory=list)

    def ours(self, paper: float, value: float, error: float, n: float, places: int, theirs: float = 0) -> str:
        """``value`` as text. ``theirs`` is the replicates behind the paper's figure, if not the usual number."""
        variance = error**2 * (1 + n / (theirs or PAPERS_REPLICATES)) + 10.0 ** (-2 * places) / 12
        self.distances.append(abs(value - paper) / np.sqrt(variance))
        text = f"{value:.{places}f} ± {max(error, 10.0**-places):.{places}f}"
        return text if self.distances[-1] <= LIMIT else f"**{text}**"

    def __str__(self) -> str:
        two, three = (sum(distance <= limit for distance in self.distances) for limit in (2, LIMIT))
        return f"Of {len(self.distances)} figures, {two} agree within two standard errors and {three} within three."


def trouble(result: zoo.StudyResult) -> str:
    status = result.fits()["status"]
    failed, unconverged = ((status == word).sum() for word in ("failed", "unconverged"))
    return f"Of {len(status):,} fits, {failed} failed and {unconverged} did not converge."
