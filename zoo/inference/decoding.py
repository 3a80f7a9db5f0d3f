"""What is hidden about each animal, given its history: its states, and its class."""

import numpy as np
import pandas as pd

from zoo.errors import DataError
from zoo.modelling.builder import Builder
from zoo.modelling.draws import Draws
from zoo.modelling.paths import Paths

MOST_DRAWS = 200


def states(b: Builder, draws: Draws) -> pd.DataFrame:
    paths, some = _paths(b, "states"), _thinned(b, draws)
    chances, likeliest = paths.smoothed(some), paths.likeliest(some)
    if paths.initial is None:
        _present_when_tagged(paths, some, chances, likeliest)

    row, occasion = np.nonzero(likeliest[paths.of_row] >= 0)
    at, names = (paths.of_row[row], occasion), np.array(paths.names, object)
    time = paths.animals.data.occasions.index[occasion]
    by_name = {name: chances[..., names == name].sum(axis=-1)[at] for name in dict.fromkeys(paths.names)}
    table = pd.DataFrame({**_named(paths, row), "time": time, "likeliest": names[likeliest[at]]})
    return pd.concat([table, pd.DataFrame(by_name)], axis=1)


def animals(b: Builder, draws: Draws) -> pd.DataFrame:
    """By row of the data: the mean and SD of each hidden number, and the probability of each hidden level."""
    paths, some = _paths(b, "hidden classes or effects"), _thinned(b, draws)
    if not paths.animals.unknowns:
        raise DataError(
            "Nothing about these animals is summed out. That takes mixture=, missing=, or a term such as (1 | id). "
            "Effects that were sampled are in fit.idata."
        )
    chances = some(paths.class_chances)  # draw x strand
    of_class = paths.trellis.strands.of_class[: paths.n_seen]

    def mean(by_strand: np.ndarray) -> np.ndarray:
        return np.bincount(paths.blends.of_member, (chances * by_strand).mean(axis=0))[paths.of_row]

    def moments(name: str, by_strand: np.ndarray) -> dict[str, np.ndarray]:
        centre = mean(by_strand)
        return {name: centre, f"{name}_sd": np.sqrt((mean(by_strand**2) - centre**2).clip(0).round(12))}

    columns: dict[str, np.ndarray] = {}
    for unknown in paths.animals.unknowns:
        values = paths.animals.by_class[unknown.name].values[of_class, 0]
        if unknown.name == "id" and (effects := paths.animals.effects):
            for (parameter, place, text), standard in zip(effects.terms, effects.grid.T, strict=True):
                sd = some(b.variables[parameter].own_sds[place])[:, None]
                name = f"{parameter}_effect" if text == "1 | id" else f"{parameter}_effect[{text}]"
                columns |= moments(name, sd * standard[values.astype(int)])
        elif unknown.values.levels is None:
            columns |= moments(unknown.name, values)
        else:
            for code, level in zip(unknown.values.values, unknown.values.shown(), strict=True):
                columns[f"{unknown.name}={level}"] = mean(values == code)
    return pd.DataFrame(_named(paths, np.arange(len(paths.of_row))) | columns)


def _paths(b: Builder, wanted: str) -> Paths:
    for part in b.likelihoods:
        if isinstance(part.process, Paths):
            return part.process
    raise DataError(f"{b.entry.name} follows no individual animals, so there are no {wanted} to give.")


def _thinned(b: Builder, draws: Draws) -> Draws:
    return Draws(draws.space, draws.points[:1] if b.ml else draws.points[:: -(-len(draws) // MOST_DRAWS)])


def _named(paths: Paths, row: np.ndarray) -> dict[str, np.ndarray]:
    data = paths.animals.data
    columns = {"id": np.array(data.ids, object)[row]} if data.ids else {"row": row + 1}
    return columns | ({"count": data.counts[row]} if data.counts.max() > 1 else {})


def _present_when_tagged(paths: Paths, draws: Draws, chances: np.ndarray, likeliest: np.ndarray) -> None:
    """An animal whose new tag is lost at once starts among the gone, though it was there to be tagged."""
    at = np.arange(len(chances)), paths.animals.first[paths.examples]
    gone = ~paths.present
    tagged = draws(paths.starts).mean(axis=0)[paths.start_of_row[paths.examples]] * paths.present
    lost = (chances[at] @ gone) * tagged.any(axis=1)
    mended = chances[at] * paths.present + lost[:, None] * tagged / (tagged.sum(axis=1, keepdims=True) + 1e-300)
    chances[at] = np.where(lost[:, None] > 0, mended, chances[at])
    likeliest[at] = np.where(gone[likeliest[at]] & (lost > 0), tagged.argmax(axis=1), likeliest[at])
