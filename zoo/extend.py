"""What a model in one file is written with. A model that uses only these names and ``zoo``'s survives an upgrade."""

from zoo.arrays import distinct, first
from zoo.errors import listed, unknown
from zoo.lazy import Tensor, pm, pt
from zoo.modelling import hidden, population, simulation
from zoo.modelling.animals import Animals
from zoo.modelling.builder import ONE_ROW, Builder, Likelihood, Values
from zoo.modelling.chains import Chains, log_binomial
from zoo.modelling.draws import Chance, Draws
from zoo.modelling.entry import Entry, Option, Scenario
from zoo.modelling.exposure import Exposure
from zoo.modelling.hooks import Caution, Check, Layer, Panel
from zoo.modelling.likelihood import Observed
from zoo.modelling.limited import limited
from zoo.modelling.paths import MISSED, UNKNOWN, Paths, Start, matrix
from zoo.modelling.periods import Period, derive_rates, derive_survival
from zoo.modelling.pieces import log_chances
from zoo.modelling.purpose import Purpose
from zoo.modelling.registry import register
from zoo.modelling.survival import survival
from zoo.parameters.cells import MARKING, Cells, Variable, over_time, since_marking
from zoo.parameters.limits import Limit
from zoo.parameters.links import LINKS
from zoo.parameters.priors import Prior
from zoo.parameters.quantities import Parameter, Quantity

# fmt: off
__all__ = [  # noqa: RUF022
    # Declaring an entry
    "Entry", "Option", "Parameter", "Purpose", "Scenario", "register",
    # Parameters, and the cells that they live on
    "Builder", "Cells", "Variable", "over_time", "since_marking", "MARKING", "LINKS", "Prior", "Quantity",
    # Individual histories
    "Animals", "survival", "Paths", "Start", "matrix", "MISSED", "UNKNOWN", "hidden", "population", "log_chances",
    # Watched animals and nests; a parameter that another limits; quantities made of rates by interval
    "Exposure", "Limit", "limited", "Period", "derive_survival", "derive_rates",
    # Counts, and any other likelihood
    "Likelihood", "Observed", "Chains", "log_binomial", "Tensor", "pm", "pt",
    # Derived quantities, checks and plots
    "Draws", "Chance", "Values", "ONE_ROW", "Caution", "Check", "Panel", "Layer",
    # Simulators, and messages about data
    "simulation", "first", "distinct", "listed", "unknown",
]
# fmt: on
