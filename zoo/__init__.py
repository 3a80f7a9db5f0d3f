"""A catalogue of capture-recapture models in PyMC.

The names in ``__all__`` here and in ``zoo.extend`` are the public interface. The other modules are private.
Each name is imported at its first use, so that a command loads only what it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from zoo.api.calls import add, build, check, fit, loglik, priors, simulate
    from zoo.api.catalogue import catalogue
    from zoo.api.comparison import Comparison, compare
    from zoo.api.examples import example
    from zoo.api.fit import Fit, load
    from zoo.api.suggestions import suggest
    from zoo.checks.verdict import Checks
    from zoo.errors import DataError, FitWarning
    from zoo.files.read import read
    from zoo.schemas.batches import Batches
    from zoo.schemas.catches import Catches
    from zoo.schemas.cohorts import Cohorts
    from zoo.schemas.encounters import Encounters
    from zoo.schemas.fates import Fates, Nests
    from zoo.schemas.histories import Histories
    from zoo.schemas.recoveries import Recoveries
    from zoo.schemas.rivers import Rivers
    from zoo.schemas.samples import Samples
    from zoo.schemas.series import Surveys, Telemetry
    from zoo.schemas.strata import Strata
    from zoo.studies.conduct import study
    from zoo.studies.model_sets import fit_all
    from zoo.studies.performance import StudyResult

__version__ = "0.2.0"

__all__ = [
    "Batches",
    "Catches",
    "Checks",
    "Cohorts",
    "Comparison",
    "DataError",
    "Encounters",
    "Fates",
    "Fit",
    "FitWarning",
    "Histories",
    "Nests",
    "Recoveries",
    "Rivers",
    "Samples",
    "Strata",
    "StudyResult",
    "Surveys",
    "Telemetry",
    "add",
    "build",
    "catalogue",
    "check",
    "compare",
    "example",
    "fit",
    "fit_all",
    "load",
    "loglik",
    "priors",
    "read",
    "simulate",
    "study",
    "suggest",
]

_HOMES = {
    "api.calls": ["add", "build", "check", "fit", "loglik", "priors", "simulate"],
    "api.catalogue": ["catalogue"],
    "api.comparison": ["Comparison", "compare"],
    "api.examples": ["example"],
    "api.fit": ["Fit", "load"],
    "api.suggestions": ["suggest"],
    "checks.verdict": ["Checks"],
    "errors": ["DataError", "FitWarning"],
    "files.read": ["read"],
    "schemas.batches": ["Batches"],
    "schemas.catches": ["Catches"],
    "schemas.cohorts": ["Cohorts"],
    "schemas.encounters": ["Encounters"],
    "schemas.fates": ["Fates", "Nests"],
    "schemas.histories": ["Histories"],
    "schemas.recoveries": ["Recoveries"],
    "schemas.rivers": ["Rivers"],
    "schemas.samples": ["Samples"],
    "schemas.series": ["Surveys", "Telemetry"],
    "schemas.strata": ["Strata"],
    "studies.conduct": ["study"],
    "studies.model_sets": ["fit_all"],
    "studies.performance": ["StudyResult"],
}

if not TYPE_CHECKING:  # or a type checker would pass any misspelt name

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = found = getattr(import_module(f"zoo.{home}"), name)
                return found
        raise AttributeError(f"module 'zoo' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
