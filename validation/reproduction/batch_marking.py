"""Cowen et al. (2014), Tables 2, 3 and 4."""

from itertools import product

import numpy as np

from .page import Agreement, Run, table, trouble

REPLICATES = 200
GRID = {"N": (200, 1000), "p": (0.2, 0.5, 0.8), "phi": (0.2, 0.5, 0.8)}
METHODS = ("popan", "batch", "huggins")
PAPER = {  # in the order of the grid
    "p": {
        "popan": ".704 .282 .062  .319 .100 .046  .160 .065 .028  .470 .066 .026  .149 .036 .019  .086 .027 .011",
        "batch": ".616 .271 .065  .330 .136 .077  .215 .123 .058  .448 .083 .035  .185 .050 .031  .137 .057 .031",
        "huggins": ".616 .296 .073  .309 .151 .079  .233 .125 .068  .428 .087 .035  .212 .053 .032  .150 .061 .034",
    },
    "phi": {
        "popan": ".224 .196 .095  .087 .068 .040  .041 .036 .027  .121 .072 .046  .038 .027 .014  .021 .016 .009",
        "batch": ".221 .197 .106  .101 .083 .058  .064 .053 .035  .116 .093 .067  .049 .035 .021  .035 .025 .016",
        "huggins": ".215 .206 .116  .112 .090 .060  .075 .060 .039  .116 .096 .067  .053 .037 .023  .038 .027 .017",
    },
    "boundary": {
        "popan": "95 9 2  32 0 0  37 0 0  32 0 0  1 0 1  1 0 0",
        "batch": "75 9 6  32 2 0  36 18 0  27 0 0  3 0 0  9 2 0",
        "huggins": "76 10 6  26 2 0  31 16 0  24 0 0  8 0 0  14 1 0",
    },
}


def section(run: Run) -> str:
    result = run(
        "batch", "popan", truth={"occasions": 7}, grid=GRID, fit=METHODS, parameters=["phi", "p"], replicates=REPLICATES
    )
    summary = result.summary().set_index([*GRID, "fit", "parameter"]).sort_index()
    troubled = result.estimates().assign(noted=lambda rows: rows["note"] != "").groupby([*GRID, "fit", "replicate"])
    sound = (~troubled["noted"].any()).groupby([*GRID, "fit"]).sum()
    errors, boundaries, tables = Agreement(), Agreement(), {}
    for figure, papers in PAPER.items():
        rows = []
        for i, scenario in enumerate(product(*GRID.values())):
            rows.append([*scenario])
            for method in METHODS:
                paper = float(papers[method].split()[i])
                if figure == "boundary":
                    share = 1 - sound[*scenario, method] / REPLICATES
                    pooled = (share * REPLICATES + paper + 0.5) / (REPLICATES + 101)
                    error = 100 * np.sqrt(pooled * (1 - pooled) / REPLICATES)
                    rows[-1] += [f"{paper:.0f}", boundaries.ours(paper, 100 * share, error, REPLICATES, 0)]
                else:
                    ours = summary.loc[*scenario, method, figure]
                    rows[-1] += [f"{paper:.3f}", errors.ours(paper, ours["rmse"], ours["rmse_mcse"], ours["used"], 3)]
        tables[figure] = table([*GRID, "CMAS", "`popan`", "L", "`batch`", "H", "`huggins`"], rows)
    return f"""\
# Batch marking

Cowen, Besbeas, Morgan and Schwarz (2014) simulate an open population on 7 occasions with equal entries, and fit it from
individual histories (CMAS), by the batch likelihood (L) and by Huggins' pseudo-likelihood (H). Each of their columns is
followed by ours, from {REPLICATES} replicates by maximum likelihood. {trouble(result)}

{errors}

## RMSE of p (Table 3)

{tables["p"]}

## RMSE of phi (Table 4)

{tables["phi"]}

## Fits in 100 that reach a boundary (Table 2)

Ours include the fits that failed or have a rate that can't be estimated. {boundaries}

{tables["boundary"]}

In the first row hardly any animal is recaptured. There `popan` reaches a boundary less often than the paper's CMAS,
probably because it conditions on the number seen, where MARK also maximises over N. We have not tested that.
"""
