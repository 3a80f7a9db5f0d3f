"""The elephant seal study's Web Tables 1 and 17."""

import numpy as np
import pandas as pd

import zoo

from .page import Agreement, Run, table, trouble
from .tag_loss_tables import ABUNDANCE, RECYCLED, SURVIVAL

DESIGN = {"N": 1000, "occasions": 10}
RATES = ("phi", "p", "retention")
COMPARED = ("SE", "ours", "SD", "ours", "RMSE", "ours")
STUCK = 1.4
LEVELS = (0.9, 0.5, 0.2)
REPLICATES = {"survival": 50, "spared": 12, "shares": 40}


def section(run: Run) -> str:
    return f"""\
# Tag loss

The appendix of the elephant seal study simulates 1000 animals on 10 occasions, all double-tagged. It doesn't give its
entry probabilities; ours are equal.

{_survival(run)}
{_why_not(run)}
{_shares()}"""


def spared(
    rng: np.random.Generator, *, N: int, phi: float, p: float, retention: float, recycled: bool
) -> zoo.Histories:
    """As the paper seems to have simulated: no animal dies before its first capture."""
    occasions = DESIGN["occasions"]
    arrival, alive = rng.integers(occasions, size=N), np.ones(N, bool)
    history, worn = np.full(N, -1), np.zeros((N, 2), bool)
    codes, begun = np.zeros((N * occasions, occasions), np.uint8), 0
    for t in range(occasions):
        caught = alive & (arrival <= t) & (rng.random(N) < p)
        new = caught & ~worn.any(axis=1) & (recycled | (history < 0))
        history[new], worn[new] = begun + np.arange(new.sum()), True
        begun += new.sum()
        codes[history[caught], t] = worn[caught] @ [1, 2]
        alive &= (history < 0) | (rng.random(N) < phi)
        worn &= rng.random((N, 2)) < retention
    return zoo.Histories(caught=codes[:begun] > 0, tags=codes[:begun])


def _is_stuck(rates: tuple[float, float, float], recycled: bool) -> bool:
    """By the paper's own figures, its estimates stray much further than its standard errors allow."""
    se, _, rmse = SURVIVAL[rates][recycled::2]
    return rmse > STUCK * se


def _compared(agreement: Agreement, paper: tuple[float, ...], estimates: pd.DataFrame) -> list[str]:
    """The paper's SE, SD and RMSE of phi, each with ours."""
    each = estimates.query("parameter == 'phi' and note != 'not estimable'")
    ses, cells = each["sd"].fillna(0), []
    spreads = [(each["estimate"] - centre) ** 2 for centre in (each["estimate"].mean(), each["truth"])]
    ours = [(ses.mean(), ses.sem()), *((s.mean() ** 0.5, s.sem() / 2 / s.mean() ** 0.5) for s in spreads)]
    for theirs, (value, error) in zip(paper, ours, strict=True):
        cells += [f"{theirs:.4f}", agreement.ours(theirs, value, error, len(each), 4)]
    return cells


def _survival(run: Run) -> str:
    n, grid = REPLICATES["survival"], {**dict.fromkeys(RATES, LEVELS), "recycled": [False, True]}
    result = run("tag-loss", "jstl", truth=DESIGN, grid=grid, parameters=["phi"], replicates=n)
    estimates, agreement, tables = result.estimates().groupby(list(grid)), Agreement(), []
    for recycled in (False, True):
        rows = []
        for rates, paper in SURVIVAL.items():
            each = estimates.get_group((*rates, recycled))
            counts = f"{(each['note'] == 'on a boundary').sum()} / {n - (each['note'] != 'not estimable').sum()}"
            rows.append(
                [*rates, *_compared(agreement, paper[recycled::2], each), counts, "†" * _is_stuck(rates, recycled)]
            )
        tables.append(table([*RATES, *COMPARED, "boundary / no estimate", ""], rows))
    return f"""\
## Survival (Web Table 1)

The mean SE, the SD and the RMSE of phi, the paper's and then ours, from {n} replicates by maximum likelihood. An
estimate on a boundary is given an SE of 0 here, as the delta method would give it. {trouble(result)}

{agreement} **Most of this table does not agree**, for the two reasons in the
[next section](#why-web-table-1-differs). † marks the rows in which the paper's RMSE is over {STUCK} times its own SE.

Without recycling:

{tables[0]}

With recycling:

{tables[1]}
"""


def _why_not(run: Run) -> str:
    n, phi, size, rows = REPLICATES["spared"], Agreement(), Agreement(), []
    cases = [(rates, recycled) for rates in SURVIVAL for recycled in (False, True) if not _is_stuck(rates, recycled)]
    grid = [{**dict(zip(RATES, rates, strict=True)), "recycled": recycled} for rates, recycled in cases]
    plan = {"truth": {"N": DESIGN["N"]}, "grid": grid, "fit": "jstl", "parameters": ["phi", "N"], "replicates": n}
    result = run("tag-loss-spared", spared, **plan)
    estimates = result.estimates().groupby([*RATES, "recycled"])
    summary = result.summary().query("parameter == 'N'").set_index([*RATES, "recycled"])
    for rates, recycled in cases:
        compared = _compared(phi, SURVIVAL[rates][recycled::2], estimates.get_group((*rates, recycled)))
        paper, ours = ABUNDANCE[rates][recycled], summary.loc[*rates, recycled]
        abundance = size.ours(paper, ours["rmse"], ours["rmse_mcse"], ours["used"], 0)
        rows.append([*rates, "yes" if recycled else "no", *compared, f"{paper:.0f}", abundance])

    large = spared(np.random.default_rng(1), N=100_000, phi=0.2, p=0.9, retention=0.2, recycled=False)
    free, held = (zoo.fit("jstl", large, method="ml", phi=value) for value in ("~ 1", 1.0))
    estimate = free.summary().query("parameter == 'phi'").iloc[0]
    return f"""\
## Why Web Table 1 differs

**In the rows marked †, many of the paper's fits seem to have ended at phi = 1.** Its RMSE often nears 1 - phi while its
SE nears 0. That persists with 100,000 animals: at phi 0.2, p 0.9 and retention 0.2, its Web Table 2 has an RMSE of
0.8000 and an SD of 0, so every estimate was 1. A consistent estimator can't do that. On such a data set ours is
{estimate["estimate"]:.3f} with an SE of {estimate["sd"]:.3f}, and the log-likelihood at phi = 1 is lower by
{free.loglik - held.loglik:.0f}. We can't tell whether the cause is the paper's optimiser or its likelihood.

**In the other rows, the paper's data seem to hold too many animals.** Its SEs are too small at low phi and p, and
its N is too high even without recycling (Web Table 13). Both follow if its simulator let no animal die before its first
capture. That is our inference, as the appendix has no code. Here are those rows again from such a simulator, written
apart from the zoo's, with {n} replicates. For phi: {phi} For N: {size}

{table([*RATES, "recycling", *COMPARED, "RMSE of N", "ours"], rows)}

At p 0.2 the paper's phi is still biased with 100,000 animals, so the first cause may be at work in those rows too.
"""


def _shares() -> str:
    n, agreement, rows = REPLICATES["shares"], Agreement(), []
    for i, (rates, paper) in enumerate(RECYCLED.items()):
        truth = dict(zip(RATES, rates, strict=True))
        sets = (zoo.simulate("jstl", **DESIGN, **truth, recycled=True, seed=i * n + seed) for seed in range(n))
        shares = np.array([data.truth["retagged"] / data.caught.sum(axis=0) for data in sets])
        cells = []
        for theirs, ours in list(zip(paper, shares.T, strict=True))[1:]:
            bold = "**" * agreement.ours(theirs, ours.mean(), ours.std(ddof=1) / np.sqrt(n), n, 2, 1).startswith("*")
            cells.append(f"{100 * theirs:.0f} / {bold}{100 * ours.mean():.0f}{bold}")
        rows.append([*rates, *cells])
    return f"""\
## The recycled share of each catch (Web Table 17)

In percent, by occasion: the paper's, then the mean of {n} data sets of ours. The paper's row is one data set, so the
standard error of the difference is the spread of ours, and
one figure in bold is about what chance would give. {agreement}

{table([*RATES, *range(2, 11)], rows)}
"""
