"""Abundance from each state's catch, where the catch itself is uncertain (Appendix C)."""

import numpy as np
import pandas as pd

from zoo.extend import Builder, Chance, Draws, Paths, Tensor, Values, pt

from .observation import Observation
from .states import DEAD, LEVELS, SEX, SIZE, STRATEGY


def derive(b: Builder, paths: Paths, seen: Observation, tau: Tensor) -> None:
    records, animals, seasons = seen.records, paths.animals, 2 * seen.shape[1]
    slots = np.where(records.regular, animals.of_row[:, None] * seasons + np.arange(seasons), -1)
    catch = paths.catch(slots, animals.n * seasons)

    # The two reaches are counted together: a fish of the mainstem is in the sampled one with chance tau.
    group = np.ravel_multi_index((STRATEGY, SIZE, SEX), (3, 2, 2))
    in_fall = seen.in_tributary * seen.p_fall + (1 - seen.in_tributary) * tau * seen.p_mainstem
    p = pt.stack([1 - seen.passes[:, :, 0], in_fall], axis=2)[..., np.unique(group, return_index=True)[1]]

    made = {name: effort > 0 for name, effort in records.effort.items()}
    spring, either = made["april"] | made["may"], made["fall"] | made["mainstem"]
    shown = np.column_stack([spring, spring, spring & False, made["fall"], either, made["mainstem"]]).reshape(
        seasons, 3
    )
    whole = shown.all(axis=1)

    def numbers(draws: Draws, chance: Chance) -> Values:
        caught = catch(draws, chance)[..., :DEAD] @ np.eye(12)[group]
        found = caught + chance.unseen(caught, draws(p).reshape(caught.shape))
        found = found.reshape(len(draws), animals.n, seasons, 3, 4).sum(axis=1)
        return {
            "abundance": found[:, shown].reshape(len(draws), -1),
            "abundance_strategy": found[:, shown].sum(axis=-1),
            "abundance_total": found[:, whole].sum(axis=(-2, -1)),
        }

    def crossed(table: pd.DataFrame, name: str) -> pd.DataFrame:
        return table.merge(pd.DataFrame({name: LEVELS[name]}), how="cross")

    time = pd.DataFrame({"year": np.repeat(records.years, 2), "season": ["spring", "fall"] * len(records.years)})
    by_strategy = crossed(time, "strategy")[shown.ravel()]
    labels = {"abundance": crossed(crossed(by_strategy, "size"), "sex"), "abundance_strategy": by_strategy}
    labels["abundance_total"] = time.loc[whole, ["year"]]
    b.derive(numbers, {}, **{name: table for name, table in labels.items() if len(table)})
    if len(records.years) > 1 and not _by_year_and_size(b):
        b.notes.append(
            "The formula for migrant doesn't let the share of migrants among new fish differ by year and size "
            "together. It does differ, as tagging uses up the older fish, so abundance by strategy and size may be "
            "biased. Add + year:size to that formula."
        )


def _by_year_and_size(b: Builder) -> bool:
    made = b.variables.get("migrant")
    if made is None or not made.design.n_free:
        return True  # the user's own values
    formula = made.design.formula
    terms = [{name for factor in term for name in factor.names} for term in formula.terms]
    terms += [{*term.groups, *(name for factor in term.slope for name in factor.names)} for term in formula.random]
    return any({"year", "size"} <= names for names in terms)
