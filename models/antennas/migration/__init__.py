"""Residents, migrants and skipped migrants, from nets and antennas in two rivers (Dzul 2021, chapter 1)."""

import numpy as np

from zoo import Encounters
from zoo.extend import UNKNOWN, Animals, Builder, Cells, Entry, Option, Parameter, Paths, Purpose, Scenario, simulation

from .. import DZUL
from . import abundance, observation, process
from .records import Records
from .simulator import simulate
from .states import DEAD, NAMES, by, without_yearly_effects

# The formulas are those of Table 1.1.
PARAMETERS = [
    Parameter(
        "phi",
        "survival over a summer or a winter, by `strategy`, `size` and `sex`; `home` and `skipped` restate strategy",
        default="~ 0 + season:home:size:sex + skipped + (0 + season:home || year:size:sex)",
    ),
    Parameter("growth", "the chance that a small fish becomes large in a season", default="~ season:strategy:sex"),
    Parameter(
        "migrate",
        "the chance of being a migrant next spring, by this year's strategy and the size after growth",
        default="~ 0 + strategy:size:sex + (1 | year:strategy:size:sex)",
    ),
    Parameter(
        "tau",
        "the share of the mainstem's fish that live in its sampled reach; `at_tagging` is 1 for the share among the "
        "migrants first caught in the tributary",
    ),
    Parameter(
        "p",
        "the chance of capture in the tributary, on a pass in spring or a trip in fall; `recapture` is 1 on the later "
        "passes of a trip for a fish caught on its first",
        default="~ 0 + season:size + size:recapture + (1 | year:trip:size)",
    ),
    Parameter(
        "available",
        "the spring `trips` during which a migrant is in the tributary",
        "mlogit",
        "~ 0 + size:sex:trips + (1 | year:size:sex:trips)",
    ),
    Parameter("ripe", "the chance that a fish caught in spring is ripe, which shows its sex", default="~ size:sex"),
    Parameter("p_array", "the chance that the array hears a migrant in spring", default="~ year"),
    Parameter(
        "lingers",
        "the chance that a migrant is in the tributary in fall",
        default="~ 0 + size:sex + (1 | year:size:sex)",
    ),
    Parameter(
        "p_mainstem",
        "the chance of capture on a fall trip to the sampled reach",
        default="~ 0 + size + (1 | year:size)",
    ),
    Parameter("p_antenna", "the chance that the sampled reach's antennas hear a fish in fall", default="~ year:size"),
    Parameter("female", "the share of females among the fish first caught", default="~ river:season:size"),
    Parameter(
        "migrant",
        "the share of migrants among the fish first caught; `reared` is 1 for the tributary's own subadults",
        default="~ 0 + river:season:size:sex + season:size:reared + (1 | year:river:season:size:sex)",
    ),
    Parameter("tag_loss", "the chance that a new tag is lost at once, or that tagging kills"),
]


def define(b: Builder, data: Encounters) -> None:
    if not b.option("yearly"):
        b.settings = without_yearly_effects({each.name: each.default for each in PARAMETERS}) | b.settings
    records = Records(data)
    b.notes += records.notes
    animals = Animals(b, records.histories, [each.name for each in PARAMETERS])
    taus = b.parameter("tau", by(Cells(), "at_tagging"))
    tau, tau_at_tagging = taus[0], taus[1]
    if (
        "at_tagging" not in b.names_used("tau")
        and records.effort["mainstem"].any()
        and b.variables["tau"].design.n_free
    ):
        b.notes.append(
            "With one tau, as in the paper, tagging in the mainstem makes tau a little low and the mainstem's "
            "abundance a little high. tau='~ at_tagging' allows for it, but doubles the error unless the study is "
            "very large."
        )
    transition = process.transition(b, records, animals, tau)
    seen = observation.Observation(b, records, animals)

    # No capture reveals a state, so no history is cut.
    events = observation.events(records)
    paths = Paths(
        *(animals, DEAD + 1, transition, seen.emission(), events, np.full(events.shape, UNKNOWN), [DEAD]),
        start=seen.start(tau_at_tagging),
        names=NAMES,
    )
    b.observe(paths.likelihood("encounters, given each first capture's season, river and size", animals.releases))
    abundance.derive(b, paths, seen, tau)


def _by_strategy(*rates: float) -> list[list[list[float]]]:
    return [[[rate]] for rate in rates]


# A small study, and formulas with few parameters, so that it is fitted in seconds.
SMALL: dict[str, object] = {"years": 4, "start": 1500, "recruits": 500, "yearly_sd": 0, "growth": 0.3, "tag_loss": 0}
SMALL |= {"phi": _by_strategy(0.75, 0.9, 0.9), "migrate": _by_strategy(0.2, 0.7, 0.5), "ripe": [0.4, 0.7]}
SMALL |= {"p": 0.2, "p_array": 0.6, "p_mainstem": 0.4, "p_antenna": 0.4, "tau": 0.5}
PLAIN: dict[str, object] = dict.fromkeys(("growth", "p_array", "lingers", "p_mainstem", "p_antenna", "female"), "~ 1")
PLAIN |= {"phi": "~ home", "migrate": "~ strategy", "p": "~ recapture", "available": "~ trips", "ripe": "~ sex"}
PLAIN |= {"migrant": "~ river:season", "tag_loss": 0, "yearly": False}
# Abundance by size needs the share of migrants by year and size: see abundance.py.
BY_SIZE = PLAIN | {"migrant": "~ river:season:size + year:size"}

ENTRY = Entry(
    name="migration",
    title="Residency, migration and skipped migration, with antennas",
    citation=DZUL + "chapter 1.",
    assumptions=[
        "A fish that leaves the tributary never becomes a resident again, and keeps to one reach of the mainstem.",
        "Fish in the unsampled reach survive, grow and migrate as those in the sampled reach do.",
        "Only migrants cross the array, and no fish dies or grows between a spring's surveys.",
        "Every fish caught is released. Tags are not misread, nor lost except at once.",
        "Fish are independent, and alike but for their states and what the formulas say.",
    ],
    purpose=Purpose("tagged fish migrate to spawn, and some skip a year", ["movement", "survival", "abundance"]),
    schema=Encounters,
    parameters=PARAMETERS,
    options=[
        Option(
            "hypothesis",
            "with premigrant no migrant skips a year; with resident no resident becomes a migrant",
            "skipped",
            str,
            tuple(process.HYPOTHESES),
        ),
        Option("yearly", "False takes the yearly random effects out of the default formulas", True, bool),
    ],
    prior_sets={"paper": {f"{each.name}_sd": "Uniform(0, 5)" for each in PARAMETERS}},
    derived={
        "phi_mean": "survival, averaged over the years",
        "migrate_mean": "the chance of migrating, averaged over the years",
        "abundance": "the fish by strategy, size and sex; skipped migrants can be counted only in fall",
        "abundance_strategy": "the same by strategy alone",
        "abundance_total": "all the adults of both rivers, in fall",
    },
    point="a fish",
    define=define,
    simulate=simulate,
    scenarios=[
        Scenario("a small study", SMALL | {"recapture": 0}, BY_SIZE, slow=("ml", "nuts")),
        Scenario(
            "short life, low capture",
            SMALL | {"years": 3, "start": 6000, "recruits": 4000, "phi": 0.6, "p": 0.1, "recapture": 0, "tau": 0.3},
            BY_SIZE,
            methods=("ml",),
            slow=("ml",),
        ),
    ],
    example=lambda: (simulation.run(simulate, 1, **SMALL), dict(PLAIN)),
)
