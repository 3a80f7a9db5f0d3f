"""Puts the results of `zoo validate` in docs/validation.md, below its line that names this script.

python validation/tabulate.py FOLDER
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from reproduction.page import table

from zoo.modelling.registry import entries
from zoo.studies.validation import COVERS, FAILS, NO_TRUTH, WARNS, overview, trials

PAGE = Path(__file__).resolve().parents[1] / "docs" / "validation.md"
MARK = "<!-- validation/tabulate.py writes the rest -->\n"
METHODS = {"ml": "ML", "nuts": "NUTS"}


def sections(quantities: pd.DataFrame) -> Iterator[str]:
    every = trials(list(entries().values()), list(METHODS))
    planned = {(trial.entry.name, trial.scenario.name, trial.method): trial.planned for trial in every}
    done = overview(quantities)
    done["planned"] = [planned[key] for key in zip(done["model"], done["scenario"], done["method"], strict=True)]
    counts, whole = done[[COVERS, WARNS, FAILS]].sum(), (done["replicates"] >= done["planned"]).sum()
    if whole < len(planned):
        yield f"**This is part of the run:** only {whole} of the catalogue's {len(planned)} trials have all their fits."
    yield (
        f"In {len(done)} trials and {done['replicates'].sum():,} fits, {counts[COVERS]:,} values cover, "
        f"{counts[WARNS]:,} warn and {counts[FAILS]} fail."
    )
    for model, block in done.groupby("model"):
        yield f"### {model}"
        header = [
            "scenario",
            "by",
            "fits",
            "not converged",
            "cover / warn / fail",
            "coverage",
            "lowest",
            "largest bias",
        ]
        yield table(header, map(_row, block.to_dict("records")))
        own = quantities[quantities["model"] == model]
        if failing := own.loc[own["verdict"] == FAILS, "parameter"].unique().tolist():
            yield f"Failing: `{'`, `'.join(failing)}`."
        with_truth = own.loc[own["verdict"] != NO_TRUTH, "parameter"]
        if untried := sorted(set(own["parameter"]) - set(with_truth)):
            yield f"Not tried, since the simulator has no one true value for it: `{'`, `'.join(untried)}`."


def _row(trial: dict[str, object]) -> list[object]:
    verdicts = f"{trial[COVERS]} / {trial[WARNS]} / " + (f"**{trial[FAILS]}**" if trial[FAILS] else "0")
    figures = [trial[name] for name in ("mean coverage", "lowest coverage", "largest median bias")]
    return [
        trial["scenario"],
        METHODS[str(trial["method"])],
        trial["replicates"],
        trial["unconverged"],
        verdicts,
        *figures,
    ]


if __name__ == "__main__":
    found = pd.read_csv(Path(sys.argv[1]) / "quantities.csv", comment="#")
    head = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    PAGE.write_text(head + MARK + "\n" + "\n\n".join(sections(found)) + "\n", encoding="utf-8")
