"""Markov movement of telemetered animals in and out of a site (equations 1-5 and 10-14 of the paper)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from zoo import DataError, Telemetry
from zoo.extend import (
    Builder,
    Chains,
    Chance,
    Draws,
    Entry,
    Layer,
    Likelihood,
    Observed,
    Panel,
    Parameter,
    Prior,
    Purpose,
    Scenario,
    Tensor,
    log_binomial,
    over_time,
    pm,
    pt,
    simulation,
)


def observe_movement(b: Builder, data: Telemetry) -> tuple[Tensor, Tensor]:
    """Adds the telemetry's likelihood, and returns the daily exit and entry rates."""
    days = over_time(data.covariates.assign(day=data.day).set_axis(data.day), data.day, slice(None), "day")
    exit_, entry, loss = (b.parameter(name, days) for name in ("exit", "entry", "loss"))

    stayed = data.followed - data.losses
    losses = log_binomial(data.losses, data.followed, loss)
    exits = log_binomial(data.exits, stayed, exit_)
    outside = _Outside(data, entry, loss, losses)
    daily = {name: b.own_effects(name, data.day) for name in ("exit", "entry", "loss")}
    if outside.overlaps and (daily["entry"] or daily["loss"]):
        b.notes.append("Transmitters stop on different days, so WAIC and LOO take a day's entry and loss as fitted.")

    def points(draws: Draws, part: slice) -> np.ndarray:
        leaving = draws.integrated(lambda node: node(exits), daily["exit"])
        return (leaving + outside.points(draws, daily["loss"], daily["entry"]))[:, part]

    def anew(draws: Draws, chance: Chance) -> np.ndarray:
        return _run_forward(data, draws(exit_), draws(entry), draws(loss), chance)

    events = ["exits", "entries", "losses"]
    counts = np.column_stack([data.exits, data.entries, data.losses])
    b.observe(
        Likelihood(
            total=losses.sum() + exits.sum() + outside.chains.loglik,
            points=points,
            outcomes=np.column_stack([data.followed, counts]),
            given="daily telemetry counts, given the number released",
            sample_size=int(data.followed.sum()),
            name_row=data.place,
            observed=Observed("movements", counts, lambda *how: anew(*how)[..., :3], {"event": events}),
        )
    )
    day = pd.DataFrame({"day": data.day})
    b.replicate("daily exits", day, data.exits, lambda draws, chance: chance.binomial(stayed, draws(exit_)))
    b.replicate("daily entries", day, data.entries, outside.replicate)

    def tracked(draws: Draws, _: pd.DataFrame) -> Panel:
        seen = ~data.blind
        fitted = anew(draws, Chance(np.random.default_rng(0), expected=True))[:, seen, 3]
        observed = (stayed - data.exits + data.entries + data.joined)[seen]
        layers = Layer(data.day[seen], fitted, "fitted mean", line=True), Layer(data.day[seen], observed, "observed")
        return Panel("Telemetered animals on site at the end of each day", "day", "animals", layers, limits=(0, None))

    b.plot(tracked, instead_of=["on_site"])
    return exit_, entry


class _Outside:
    """The animals outside, which are lost unseen; only then can the rest enter.

    There is one chain, which starts empty. Downtime ends it and begins another, and transmitters that stop within the
    study have one for each last day.
    """

    def __init__(self, data: Telemetry, entry: Tensor, loss: Tensor, losses: Tensor) -> None:
        groups = data.away()
        self.n_days, self.day = len(data.day), np.concatenate([group.rows for group in groups])  # by step
        self.overlaps = len(np.unique(self.day)) < len(self.day)
        exits = np.concatenate([group.exits for group in groups])
        entries = np.concatenate([group.entries for group in groups])
        lengths = np.array([len(group.rows) for group in groups])
        survive, returns = 1 - loss[self.day], entry[self.day]
        self.chains = Chains(0 * lengths, lengths, survive, returns, entries, exits - entries, removed=True)
        self.losses, self.losses_by_step = losses, losses[self.day]

    def replicate(self, draws: Draws, chance: Chance) -> np.ndarray:
        return self._by_day(self.chains.replicate(draws, chance))

    def points(self, draws: Draws, on_loss: Sequence[Tensor], on_entry: Sequence[Tensor]) -> np.ndarray:
        """By draw and day, the log-probability of the entries and the losses inside, given the earlier days."""
        if self.overlaps:  # a day's own effect is then shared by several chains
            return self._by_day(self.chains.points(draws)) + draws(self.losses)
        return self._by_day(self.chains.points(draws, on_loss, on_entry, also=self.losses_by_step))

    def _by_day(self, by_step: np.ndarray) -> np.ndarray:
        total = np.zeros((self.n_days, len(by_step)))
        np.add.at(total, self.day, by_step.T)
        return total.T


def _run_forward(data: Telemetry, exit_: np.ndarray, entry: np.ndarray, loss: np.ndarray, chance: Chance) -> np.ndarray:
    """By draw and day: new exits, entries and losses, and the number inside at the day's end.

    Animals join as they did in the data. Where transmitters stop, the same share of all stops as did of those inside.
    """
    goes_on = np.where(data.blind, 0, 1 - (data.inside - data.followed) / np.maximum(data.inside, 1))
    inside, outside = np.full(len(exit_), data.inside[0]), np.zeros(len(exit_))
    days = []
    for t, joined in enumerate(data.joined):
        inside, outside = chance.binomial(inside, goes_on[t]), chance.binomial(outside, goes_on[t] * (1 - loss[:, t]))
        losses = chance.binomial(inside, loss[:, t])
        exits, entries = chance.binomial(inside - losses, exit_[:, t]), chance.binomial(outside, entry[:, t])
        inside, outside = inside - losses - exits + entries + joined, outside + exits - entries
        days.append(np.column_stack([exits, entries, losses, inside]))
    return np.stack(days, axis=1)


def _inside(exits: np.ndarray, entries: np.ndarray) -> np.ndarray:
    """By draw and day, the chance that an animal which is not lost is inside at the day's end."""
    inside = [np.ones(len(exits))]
    for leaves, returns in zip(exits.T, entries.T, strict=True):
        inside.append(inside[-1] * (1 - leaves) + (1 - inside[-1]) * returns)
    return np.column_stack(inside[1:])


def define(b: Builder, data: Telemetry) -> None:
    exit_, entry = observe_movement(b, data)
    days = pd.DataFrame({"time": data.day})
    b.derive(lambda draws, _: {"on_site": _inside(draws(exit_), draws(entry))}, on_site=days)


@dataclass(frozen=True)
class Hierarchical(Prior):
    """Equations 12-14. Each coefficient's normal mean is integrated out, which spares NUTS a funnel."""

    def __str__(self) -> str:
        return "Normal(mean, precision), with mean ~ Normal(0, precision 1/3) and precision ~ HalfCauchy(1/3)"

    @property
    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def create(self, name: str, **shape: object) -> Tensor:
        precision = pm.HalfCauchy(f"{name}_precision", 1 / 3, **shape)
        return pm.Normal(name, 0, pt.sqrt(3 + 1 / precision), **shape)


def simulate(
    rng: np.random.Generator,
    *,
    exit: ArrayLike,
    entry: ArrayLike,
    loss: ArrayLike = 0.0,
    released: ArrayLike = 30,
    days: int = 43,
    covariates: pd.DataFrame | None = None,
    tag_life: int | None = None,
    down: ArrayLike | None = None,
) -> Telemetry:
    """Each rate is a number, or a list with one for each day. ``released`` may list those of days 1, 2 and so on.

    A transmitter works for ``tag_life`` days, that of release included. ``down`` lists the days of downtime.
    """
    days = simulation.whole("days", days)
    rates = [simulation.probabilities(*given, days) for given in (("exit", exit), ("entry", entry), ("loss", loss))]
    batches = simulation.counts("released", released, np.size(released))
    down_on = simulation.counts("down", [] if down is None else down, 0 if down is None else np.size(down), least=1)
    if not batches.any() or len(batches) > days or (down_on > days).any():
        raise DataError(f"released needs at least one animal, and it and down must lie within the {days} days.")
    start = np.repeat(np.arange(len(batches)), batches)  # by animal, counted from 0
    last_day = start + (days + 1 if tag_life is None else simulation.whole("tag_life", tag_life, least=2) - 1)
    is_down = np.isin(np.arange(1, days + 2), down_on)

    places = np.where(start == 0, "in", "none").astype("U4")
    inside, lost_inside = [places == "in"], np.zeros(len(start), bool)
    for t, (leaves, returns, fails) in enumerate(zip(*rates, strict=True)):
        was_in, was_out = places == "in", places == "out"
        lost, move = (was_in | was_out) & (rng.random(len(places)) < fails), rng.random(len(places))
        places[was_in & (move < leaves)], places[was_out & (move < returns)] = "out", "in"
        places[lost], places[start == t + 1] = "lost", "in"
        heard = (places == "in") & ~is_down[t + 1] & (t < last_day)
        lost_inside |= lost & inside[-1]
        inside.append(heard | (start == t + 1))
    truth = {"on_site": _inside(rates[0][None], rates[1][None])[0]}
    return Telemetry.of_animals(
        np.column_stack(inside), lost_inside, last_day, is_down, covariates=covariates, truth=truth
    )


def example() -> tuple[Telemetry, dict[str, object]]:
    """At the paper's estimates, with made-up waves that peak when its two hurricanes passed."""
    day = np.arange(1, 44)
    waves = np.exp(-((day - 4) ** 2) / 3) + np.exp(-((day - 12) ** 2) / 3) + 0.05 * np.sin(day)
    z = np.round((waves - waves.mean()) / waves.std(ddof=1), 3)
    rates = {"exit": 1 / (1 + np.exp(2.70 - 1.01 * z)), "entry": 1 / (1 + np.exp(1.96 - 0.31 * z)), "loss": 0.0125}
    data = simulation.run(simulate, 1, **rates, covariates=pd.DataFrame({"waves": z}))
    return data, {"exit": "~ waves", "entry": "~ waves"}


ENTRY = Entry(
    name="movement",
    title="Markov movement in and out of a site",
    citation="Shertzer, K. W., Bacheler, N. M., Pine, W. E. III, Runde, B. J., Buckel, J. A., Rudershausen, P. J. and "
    "MacMahan, J. H. Estimating population abundance at a site in the open ocean: combining information from "
    "conventional and telemetry tags with application to gray triggerfish (Balistes capriscus). Canadian Journal of "
    "Fisheries and Aquatic Sciences, doi:10.1139/cjfas-2018-0356.",
    assumptions=[
        "Every telemetered animal inside the site is detected, and each is inside when it is released.",
        "Animals move independently, at most once a day, whatever their past.",
        "Transmitters and animals are lost at the same rate inside and outside.",
    ],
    schema=Telemetry,
    parameters=[
        Parameter("exit", "the daily chance that an animal inside leaves"),
        Parameter("entry", "the daily chance that an animal outside returns"),
        Parameter("loss", "the daily chance of death or of losing the transmitter"),
    ],
    prior_sets={
        "shertzer": {
            f"{rate}_coef{term}": Hierarchical("Hierarchical", {})
            for rate in ("exit", "entry")
            for term in ("", "[Intercept]")
        }
    },
    derived={
        "on_site": "the chance that an animal released on the first day, if not lost, is inside at the end of each day"
    },
    point="a day, given the earlier days",
    define=define,
    simulate=simulate,
    scenarios=[
        Scenario("few animals, few days", {"exit": 0.3, "entry": 0.4, "loss": 0.03, "released": 8, "days": 12}),
        Scenario("residents, a long study", {"exit": 0.005, "entry": 0.05, "loss": 0.002, "released": 40, "days": 150}),
        Scenario(
            "many, restless and short-lived", {"exit": 0.7, "entry": 0.6, "loss": 0.1, "released": 500, "days": 8}
        ),
        Scenario(
            "staggered, with short batteries and downtime",
            {"exit": 0.2, "entry": 0.2, "loss": 0.03, "released": [20, 0, 0, 20, 0, 0, 20], "days": 20}
            | {"tag_life": 15, "down": [10, 11]},
        ),
    ],
    example=example,
    purpose=Purpose("receivers tell each day which tagged animals are on a site", ["movement"]),
)
