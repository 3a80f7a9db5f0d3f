"""The figures that ``plot`` returns."""

from collections.abc import Callable, Sequence

import pandas as pd
from matplotlib.figure import Figure

from zoo.checks.verdict import Checks
from zoo.errors import DataError, unknown
from zoo.inference.ranking import Ranking
from zoo.inference.results import Results
from zoo.modelling.hooks import Panel
from zoo.report import drawing, surveyed
from zoo.schemas.schema import Schema

KINDS = ("estimates", "fit", "priors", "data")
SIMULATED = "Simulated data"


def of_fit(fit: Results, checks: Callable[[], Checks], kind: str) -> Figure:
    from zoo.report import panels  # which needs PyMC, as a plot of data does not

    if kind not in KINDS:
        raise unknown("kind of plot", kind, KINDS)
    found: Sequence[Panel | tuple[str, pd.DataFrame]]
    if kind == "fit":
        each = ((check.name, panels.residuals(check)) for check in checks())
        found = [made if isinstance(made, Panel) else (name, made) for name, made in each if made is not None]
    elif kind == "data":
        found = surveyed.panels(fit.data)
    else:
        found = panels.estimates(fit) if kind == "estimates" else panels.priors(fit, checks())
    if not found:
        reasons = {"priors": "maximum likelihood uses none", "fit": "the model has no check of its fit"}
        raise DataError(f"There is no plot of the {kind}: {reasons.get(kind, 'there is nothing to show')}.")
    return drawing.figure(found, _caveats([fit]))


def of_data(data: Schema) -> Figure:
    return drawing.figure(surveyed.panels(data), SIMULATED if data.simulated else "")


def of_comparison(ranking: Ranking) -> Figure:
    from zoo.report import panels

    return drawing.figure(panels.comparison(ranking.table, ranking.criterion), _caveats(list(ranking.fits.values())))


def _caveats(fits: list[Results]) -> str:
    """A figure travels without its fit, so it carries these itself."""
    caveats = [] if all(fit.converged for fit in fits) else ["NOT CONVERGED"]
    if any(fit.data.simulated for fit in fits):
        caveats.append(SIMULATED)
    return ". ".join(caveats)
