"""The elephant seal study's Web Table 13, and the cure for recycling."""

from .page import Agreement, Run, percent, table
from .tag_loss import DESIGN, LEVELS
from .tag_loss_tables import ABUNDANCE

REPLICATES = {"ignored": 30, "cured": 90, "sampled": 30}


def section(run: Run) -> str:
    plan = {
        "truth": {**DESIGN, "phi": 0.9, "p": 0.9, "recycled": True},
        "parameters": ["N", "phi", "recycled_share"],
    }
    sampled = {"recycled": True, "method": "nuts", "chains": 2, "tune": 400, "draws": 500}
    fits = {"ignored": {}, "cured": {"recycled": True}, "sampled": sampled}
    grids = {name: {"retention": LEVELS[1:] if name == "sampled" else LEVELS} for name in fits}
    found = {
        name: run(f"recycling-{name}", "jstl", **plan, grid=grids[name], fit={"jstl": fit}, replicates=REPLICATES[name])
        .summary()
        .set_index(["parameter", "retention"])
        for name, fit in fits.items()
    }
    agreement, inflated, cured = Agreement(), [], []
    for retention in LEVELS:
        paper = ABUNDANCE[0.9, 0.9, retention][True]
        ignored, share = (found["ignored"].loc[name, retention] for name in ("N", "recycled_share"))
        ours = agreement.ours(paper, ignored["rmse"], ignored["rmse_mcse"], ignored["used"], 1)
        inflated.append([retention, paper, ours, percent(share["truth"]), percent(share["mean"])])
        for name, method in (("cured", "ML"), ("sampled", "NUTS")):
            if retention not in grids[name]["retention"]:
                continue
            size = found[name].loc["N", retention]
            cured.append(
                [
                    retention,
                    method,
                    f"{size['used']} of {size['replicates']}",
                    f"{size['rmse']:.0f} ± {size['rmse_mcse']:.0f}",
                    f"{ignored['rmse'] / size['rmse']:.1f}",
                    percent(size["relative_bias"], size["bias_mcse"] / DESIGN["N"]),
                    percent(size["coverage"], size["coverage_mcse"]),
                    found[name].loc["phi", retention]["boundary"],
                ]
            )
    return f"""\
# N with recycling (Web Table 13), and the cure

The design is that of [Tag loss](tag-loss.md), with phi and p 0.9. First the paper's model, in
{REPLICATES["ignored"]} replicates, with the share of the histories that were recycled and the share that
the fit reports, in percent:

{table(["retention", "RMSE of N", "ours", "recycled", "reported"], inflated)}

Ours are a little lower for the second reason in [Tag loss](tag-loss.md#why-web-table-1-differs), whose table has these
three rows from the other simulator.

Then `recycled=True`. Bias and the coverage of 95% intervals are in percent.

{table(["retention", "method", "estimates", "RMSE of N", "times less", "bias", "coverage", "phi = 1"], cured)}
"""
