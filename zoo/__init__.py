"""A catalogue of capture-recapture models in PyMC.

The names in ``__all__`` here and in ``zoo.extend`` are the public interface. The other modules are private.
"""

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
