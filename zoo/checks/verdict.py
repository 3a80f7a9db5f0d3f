"""A fit's checks together, and their verdict."""

from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from zoo import seam
from zoo.errors import listed, unknown
from zoo.modelling.hooks import FAIL, NOT_APPLICABLE, PASS, WARN, Check, figures_of, heading_of
from zoo.printing import wrapped

CONVERGENCE, FIT, OVERDISPERSION = "Convergence", "Goodness of fit", "Overdispersion (c-hat)"
LARGEST_C_HAT = 3  # Lebreton et al. (1992)


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """What ``Fit.check`` and ``zoo.check`` return.

    Loop over it, or take one check by a part of its name, as in ``checks["3.SR"]``. Each has a ``name``, a ``status``
    ("pass", "warn", "fail" or "not applicable"), its ``figures``, a ``message`` and perhaps a ``table``.
    """

    _checks: tuple[Check, ...]

    @property
    def c_hat(self) -> float | None:
        """The overdispersion, for ``zoo.compare``; None where these data can't estimate it."""
        return next((check.figures.get("c-hat") for check in self if check.name == OVERDISPERSION), None)

    @property
    def status(self) -> str:
        """The worst of the checks' statuses."""
        return next((status for status in (FAIL, WARN, PASS) if self._named(status)), NOT_APPLICABLE)

    @property
    def verdict(self) -> str:
        """What the checks come to, in a sentence or two."""
        failed, warned, passed = self._named(FAIL), self._named(WARN), self._named(PASS)
        if CONVERGENCE in failed:
            return "NOT CONVERGED, so don't use these estimates. The other checks mean little until it has."
        if failed:
            also = f" Warnings: {_joined(warned)}." if warned else ""
            return f"The model doesn't suit these data, so don't rely on it as it is. Failed: {_joined(failed)}.{also}"
        untested = any(name.startswith(FIT) for name in self._named(NOT_APPLICABLE))
        gap = " Goodness of fit could not be tested." * (untested and not any(FIT in n for n in passed + warned))
        if warned:
            return f"Use with care, and read the warnings: {_joined(warned)}.{gap}"
        return f"No check found a problem ({len(passed)} passed).{gap}"

    def to_frame(self) -> pd.DataFrame:
        """A row for each check."""
        rows = [(check.name, check.status, figures_of(check), check.message) for check in self]
        return pd.DataFrame(rows, columns=["check", "status", "figures", "message"])

    def __iter__(self) -> Iterator[Check]:
        return iter(self._checks)

    def __len__(self) -> int:
        return len(self._checks)

    def __getitem__(self, key: int | str) -> Check:
        if not isinstance(key, str):
            return self._checks[key]
        found = [c for c in self if c.name.lower() == key.lower()] or [c for c in self if key.lower() in c.name.lower()]
        if len(found) > 1:
            raise KeyError(f"{key!r} is part of several checks' names: {listed(check.name for check in found)}.")
        if not found:
            raise KeyError(str(unknown("check", key, [check.name for check in self])))
        return found[0]

    def __repr__(self) -> str:
        return "\n".join([wrapped(f"Verdict: {self.verdict}"), "", *map(repr, self)])

    def _repr_html_(self) -> str:
        return seam.pages().notebook("checks", checks=self)

    def _named(self, status: str) -> list[str]:
        return [check.name for check in self if check.status == status]


def brief(checks: Checks) -> str:
    """One line for each check, and the advice only of those that warn or fail."""
    lines = [repr(c) if c.status in (WARN, FAIL) else wrapped(heading_of(c), hang=" " * 6) for c in checks]
    return "\n".join([*lines, "", wrapped(f"Verdict: {checks.verdict}")])


def _joined(names: list[str]) -> str:
    tables = [name.removeprefix(f"{FIT}: ") for name in names if name.startswith(f"{FIT}: ")]
    others = [name for name in names if not name.startswith(f"{FIT}: ")]
    return "; ".join([f"{FIT} ({listed(tables)})"] * bool(tables) + others)


def overdispersion(status: str, tests: str, figures: dict[str, float], table: pd.DataFrame | None = None) -> Check:
    """``status`` is that of the ``tests`` which c-hat comes from."""
    c_hat = figures["c-hat"]
    if status == PASS or c_hat <= 1:
        return Check(
            OVERDISPERSION, PASS, f"{tests} give no evidence of more variation than chance gives.", figures, table
        )
    message = (
        f"The data vary more than chance allows, so intervals are too narrow by a factor of about {c_hat**0.5:.2f}. "
        "First mend what the other checks find. For what is left, fit by maximum likelihood and rank by QAICc, with "
        f"zoo.compare(fits, c_hat=...) or --c-hat. Above {LARGEST_C_HAT}, the model's structure is wrong."
    )
    return Check(OVERDISPERSION, status if c_hat > LARGEST_C_HAT else WARN, message, figures, table)


def status_of(p: float) -> str:
    return FAIL if p < 0.005 else WARN if p < 0.05 else PASS
