"""Histories sorted into classes: the animals that every formula treats alike share their parameters."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from zoo.arrays import distinct, first
from zoo.errors import DataError, unknown
from zoo.lazy import Tensor, pt
from zoo.modelling import covariates, hidden
from zoo.modelling.blends import Blends
from zoo.modelling.builder import Builder
from zoo.parameters.cells import MARKING, Cells, Positions, Variable, over_time, since_marking
from zoo.schemas.histories import Histories

TRAP = "trap"
MOST_HIDDEN_CELLS = 20 * 10**6  # classes times occasions


class Animals:
    """Cells by class and occasion for the ``parameters``.

    Rows that look alike are of one *kind*. A kind is one class, unless something about its animals is hidden: it is
    then a blend of several, with the log-probabilities ``log_weight``, and its rows count in the first of them.

    apart: values by row that part kinds too, whatever the formulas.
    trap: whether formulas may use ``trap``. It suits only a model that leaves the animals never caught alone.
    """

    def __init__(
        self,
        b: Builder,
        data: Histories,
        parameters: Sequence[str],
        apart: Sequence[np.ndarray] = (),
        *,
        trap: bool = False,
    ) -> None:
        self.builder, self.data, self.parameters = b, data, parameters
        self.first = data.first
        self.stop = np.where(data.lost, data.last + 1, data.n_occasions)
        self.elapsed = np.concatenate([[0], np.cumsum(data.intervals)])
        names = b.names_used(*parameters)
        self.by_cohort = any(name in MARKING for name in names)

        self.covariates = self._own_covariates(names)  # by name: row x 1, or row x occasion
        self._follows_trap = TRAP in names and TRAP not in (*self.covariates, *data.occasions)
        if self._follows_trap:
            self.covariates[TRAP] = self._trap(trap)
        self.effects = None if "id" in self.covariates else hidden.own_effects(b, parameters, data.n_occasions)
        if "id" in names and "id" not in self.covariates and self.effects is None:
            self.covariates["id"] = self._identities()
        self.unknowns = self._unknowns(names)

        columns = [column for variable in self.covariates.values() for column in variable.values.T]
        cohort = [self.first] if self.by_cohort else []
        kinds, self.kind_of_row = distinct([*columns, *apart, *cohort], len(self.first))
        self.blends = self._blends(kinds)
        self.examples = kinds[self.blends.of_member]  # by class: one of its rows
        self.of_row = self.blends.starts[self.kind_of_row]
        self.n = len(self.examples)
        self.sizes = np.bincount(self.of_row, data.counts, self.n).astype(np.int64)
        self.by_class, self.log_weight = self._classes()

    def _own_covariates(self, names: Sequence[str]) -> dict[str, Variable]:
        found = {name: variable for name in names if (variable := self._covariate(name)) is not None}
        for name in hidden.chosen(self.builder, hidden.CARRY):
            variable = found.get(name) or covariates.by_occasion(self.data, name)
            if variable is None or variable.values.shape[1] == 1:
                raise DataError(f"carry names {name}, but the data have no columns such as {name}1, {name}2 for it.")
            if name in found:
                found[name] = covariates.carried(variable)
                self.builder.notes.append(
                    f"Where {name} is missing, the animal's last known value is used. If it changes much between "
                    "captures, its effect comes out too weak, and may be mixed up with that of not being caught."
                )
        return found

    def _covariate(self, name: str) -> Variable | None:
        if name in self.data.covariates:
            return covariates.constant(self.data, name)
        if self.builder.defaults != "0.1" and (variable := covariates.by_session(self.data, name)):
            self.builder.notes.append(f"The columns of {name} are taken to be by session: each is for all its passes.")
            return variable
        return covariates.by_occasion(self.data, name)

    def _trap(self, allowed: bool) -> Variable:
        if not allowed:
            raise DataError(
                f"`trap` can't be used in {self.builder.entry.name}, whose formulas must also apply to animals that "
                "were never caught. cjs and multistate take it; in closed and robust, give c='~ 1'."
            )
        return covariates.trap(self.data)

    def _identities(self) -> Variable:
        data = self.data
        if bad := first(data.counts > 1):
            data.refuse(f"`id` needs a row for each animal, but this row has {data.counts[bad]}.", *bad)
        return Variable.factor(pd.Series(data.ids or range(1, len(data.counts) + 1)), ordered=True)[:, None]

    def _unknowns(self, names: Sequence[str]) -> list[hidden.Unknown]:
        """Those that the formulas use. Covariates named in `missing` are ``modelled`` even if none does."""
        b, data, rows = self.builder, self.data, len(self.first)
        with_gaps = {}
        for name in hidden.chosen(b, hidden.MISSING):
            if (variable := covariates.constant(data, name)) is None:
                raise unknown("constant covariate", name, data.covariates, "in `missing` (by occasion, use `carry`)")
            with_gaps[name] = variable[:, 0]
        missing = hidden.missing_values(b, with_gaps, data.counts)
        self.modelled = {name: variable.values for name, variable in with_gaps.items()}
        self.log_modelled = pt.add(0.0, *(each.log_known for each in missing)) if missing else None  # by row

        uses_mixture = "mixture" in names and "mixture" not in self.covariates
        found = [hidden.mixture(b, rows, uses_mixture), self.effects.unknown(rows) if self.effects else None]
        return [*filter(None, found), *(each for each in missing if each.name in names and each.rows.any())]

    def _blends(self, kinds: np.ndarray) -> Blends:
        widths = np.ones(len(kinds), np.int64)
        for each in self.unknowns:
            widths[each.rows[kinds]] *= len(each.values.values)
        if self.unknowns and widths.sum() * self.data.n_occasions > MOST_HIDDEN_CELLS:
            raise DataError(
                f"Summing over {', '.join(each.name for each in self.unknowns)} takes {widths.sum():,} classes of "
                f"animal on {self.data.n_occasions} occasions, and the limit is {MOST_HIDDEN_CELLS:,} class-occasions. "
                "Round the animals' covariates, so that more are alike, or leave something out."
            )
        return Blends(widths)

    def _classes(self) -> tuple[dict[str, Variable], Tensor | None]:
        """The variables by class, and each class's log-probability in its blend."""
        variables = {name: variable[self.examples] for name, variable in self.covariates.items()}
        place, log_chances = self.blends.place, []
        for each in self.unknowns:
            # A class's place in its blend counts through the unknowns' values, the first of them fastest.
            is_hidden = each.rows[self.examples]
            place, value = np.divmod(place, np.where(is_hidden, len(each.values.values), 1))
            known = variables[each.name].values[:, 0] if each.name in variables else 0
            variables[each.name] = replace(
                each.values, values=np.where(is_hidden, each.values.values[value], known)[:, None]
            )
            log_chances.append(pt.concatenate([each.log_chances, [0.0]])[np.where(is_hidden, value, -1)])
        return variables, pt.add(0.0, *log_chances) if log_chances else None

    def occasions(self, needed: np.ndarray | bool = True, positions: Positions = slice(None)) -> Cells:
        """``needed`` is by row of the data and by occasion among ``positions``."""
        data, occasions = self.data, self.data.occasions
        labels, time = occasions.index, over_time(occasions, self.elapsed, positions)
        by_row = np.broadcast_to(needed, (len(self.of_row), *time.shape))
        by_kind = np.zeros((len(self.blends.widths), *time.shape), bool)
        for t, column in enumerate(by_row.T):
            by_kind[self.kind_of_row[column], t] = True
        wanted = by_kind[self.blends.of_member]

        def name_cell(cell: tuple[int, ...]) -> str:
            row = int(np.argmax((self.kind_of_row == self.blends.of_member[cell[0]]) & by_row[:, cell[1]]))
            animal = f"{data.place(row)}, " if self.covariates else ""
            return f"{animal}occasion {labels[positions][cell[1]]}"

        cells = replace(
            time,
            shape=wanted.shape,
            needed=wanted,
            others=list(data.covariates),
            name_cell=name_cell,
            nodes=self.effects.by_parameter() if self.effects else {},
            rising=self._rising(),
            remedies={name: self._remedy(name) for name in self.covariates},
        )
        cells = since_marking(cells, labels, self.elapsed, self.first[self.examples], positions)
        own = {name: v[:, positions] if v.values.shape[1] > 1 else v for name, v in self.by_class.items()}
        return cells.with_covariates(own)

    def _rising(self) -> dict[str, str]:
        """A mixture's classes are put in the order of the last parameter that tells them apart, usually p."""
        if not any(each.name == "mixture" for each in self.unknowns):
            return {}
        users = [name for name in self.parameters if "mixture" in self.builder.names_used(name)]
        return {users[-1]: "mixture"}

    def _remedy(self, name: str) -> str:
        """For a covariate's missing value."""
        is_constant = self.covariates[name].values.shape[1] == 1
        if is_constant and hidden.offers(self.builder, hidden.MISSING):
            return f"Fill it in, leave it out, or sum over the values that it may have, with missing={name!r}"
        if is_constant or not hidden.offers(self.builder, hidden.CARRY):
            return "Fill it in, or leave it out"
        if name in hidden.chosen(self.builder, hidden.CARRY):
            return "There is no earlier value to carry. Fill it in, or leave the animal out"
        return f"Fill it in, leave it out, or use the animal's last known value, with carry={name!r}"

    def intervals(self, needed: np.ndarray | bool = True) -> Cells:
        """Labelled by the occasion at their start. An interval of no length has no parameters."""
        cells = self.occasions(needed & (self.data.intervals > 0), slice(None, -1))
        if self._follows_trap:  # the occasion before an interval is its start
            cells = replace(cells, variables={**cells.variables, TRAP: self.by_class[TRAP][:, 1:]})
        return cells

    @property
    def at_large(self) -> np.ndarray:
        """By row and interval: marked, and not removed."""
        start = np.arange(self.data.n_occasions - 1)
        return (self.first[:, None] <= start) & (start + 1 < self.stop[:, None])

    @property
    def releases(self) -> int:
        """The releases that could be followed by a recapture: MARK's effective sample size.

        It is the total of the m-array's releases, without the time that it takes to build the table.
        """
        data = self.data
        not_released = data.lost & (data.last < data.n_occasions - 1)
        return int(data.counts @ (data.caught[:, :-1].sum(axis=1) - not_released))

    def plain_events(self) -> np.ndarray:
        """By row and occasion: 0 missed, 1 caught, -1 not sampled. It notes what else the data hold."""
        data = self.data
        if bad := first(~data.caught.any(axis=1)):
            data.refuse("this animal was heard but never caught, and this model uses captures alone.", *bad)
        for unused, given in (("states", data.state), ("tags", data.tags), ("antenna detections", data.heard)):
            if given is not None:
                self.builder.notes.append(f"The {unused} in the data are not used: a capture is a capture.")
        return np.where(data.sampled, data.caught, -1).astype(np.int8)

    def recaptures(self) -> Cells:
        """The occasions from the second on, where a marked animal could be caught."""
        return self.occasions(self.at_large & self.data.sampled[:, 1:], slice(1, None))

    @property
    def differ_unseen(self) -> bool:
        """Whether the rates depend on something that isn't known of an animal until it is marked, or ever."""
        return self._follows_trap or bool(self.unknowns)

    def following_the_history(self) -> list[str]:
        """The covariates that would be other had the animal been caught on other occasions."""
        at_large, carried = self.at_large, hidden.chosen(self.builder, hidden.CARRY)
        just_caught = self.data.caught[:, :-1][at_large]

        def restates_captures(values: np.ndarray) -> bool:
            pairs = distinct([values[at_large], just_caught], len(just_caught))[0]
            return len(pairs) == len(np.unique(values[at_large])) == len(np.unique(just_caught)) == 2

        by_occasion = {name: v.values for name, v in self.covariates.items() if v.values.shape[1] > 1}
        return [
            name
            for name, values in by_occasion.items()
            if name in carried or restates_captures(values[:, 1:]) or restates_captures(values[:, :-1])
        ]

    def groups(self) -> tuple[pd.DataFrame, np.ndarray]:
        """The combinations of the factors that the formulas use, and each class's place among them."""
        factors = {
            name: self.by_class[name][:, 0]
            for name, variable in self.covariates.items()
            if variable.levels is not None and variable.values.shape[1] == 1 and name != "id"
        }
        examples, group = distinct([factor.values for factor in factors.values()], self.n)
        return pd.DataFrame({name: f[examples].shown() for name, f in factors.items()}, range(len(examples))), group

    def own_effects(self) -> list[Tensor]:
        """The random effects with a level for each animal."""
        made = [name for name in self.parameters if name in self.builder.variables]
        found = []
        for name in made if (self.sizes == 1).all() else []:
            axes = self.builder.variables[name].design.index.ndim
            found += self.builder.own_effects(name, np.arange(self.n).reshape(-1, *[1] * (axes - 1)))
        return found
