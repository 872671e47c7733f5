"""When redundancy helps and when it hurts: copies, their sizes, and the delay of a hedge.

Usage: python examples/when_redundancy_helps.py [PICTURE]
"""

import sys

import pandas
import tokenpf as tp
from matplotlib import pyplot
from scipy import stats

LOAD = 0.3
# One request in twenty meets a server that is stalled, and takes twelve times as long.
STRAGGLERS = tp.Empirical([1 / 1.55] * 19 + [12 / 1.55])
MEASURES = {
    "sojourn": lambda run: run.sojourn_time().mean(),
    "p99": lambda run: run.sojourn_time().icdf(0.99),
    "wasted": lambda run: run.per_server()["wasted"][0],
}


def size(scv):
    """A law with mean 1 and this squared coefficient of variation."""
    return stats.gamma(1 / scv, scale=scv) if scv <= 1 else tp.Hyperexponential(1, scv)


def model(servers, policy, d=2, scv=1, load=LOAD, hedge_delay=0):
    common = {"load": load, "job_size": size(scv)}
    if policy == "shortest queue":
        return tp.ShortestQueue(servers, d, **common)
    if policy == "no copies":
        return tp.RedundancyD(servers, 1, cancel="completion", **common)
    if policy == "hedged":
        common |= {"copies": "identical", "slowdown": STRAGGLERS, "hedge_delay": hedge_delay}
        return tp.RedundancyD(servers, d, cancel="completion", **common)
    return tp.RedundancyD(servers, d, cancel="completion", copies=policy, **common)


def study(
    servers=100,
    jobs=2 * 10**6,
    degrees=(1, 2, 3, 4, 5, 6),
    scvs=(0.1, 0.25, 0.5, 1, 2, 4, 8),
    delays=(0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8),
):
    def simulated(**point):
        return model(servers, **point).simulate(jobs=jobs, seed=1)

    policies = ["independent", "identical", "shortest queue"]
    grids = {
        "d": {"policy": policies, "d": degrees},
        "scv": {"policy": [*policies, "no copies"], "scv": scvs, "load": [0.6]},
        "hedge_delay": {"policy": ["hedged"], "hedge_delay": delays, "scv": [0.1], "load": [0.5]},
    }
    tables = {name: tp.sweep(simulated, grid, measures=MEASURES) for name, grid in grids.items()}
    figure, axes = pyplot.subplots(2, 2, figsize=(9, 6.4), layout="constrained")
    (by_d, by_scv), (tail, waste) = axes
    for ax, x in (by_d, "d"), (by_scv, "scv"):
        for policy, rows in tables[x].groupby("policy", sort=False):
            ax.errorbar(rows[x], rows.sojourn, 2 * rows.sojourn_stderr, marker=".", label=policy)
        ax.set(ylabel="mean sojourn time", ylim=(0, None))
        ax.legend(frameon=False, fontsize="small")
    by_d.set(title=f"Exponential sizes, load {LOAD}", xlabel="servers of a job, $d$")
    by_scv.set(title="$d$ = 2, load 0.6", xlabel="variance of the sizes (mean 1)", xscale="log")
    hedged = tables["hedge_delay"]
    tail.errorbar(hedged.hedge_delay, hedged.p99, 2 * hedged.p99_stderr, marker=".", color="C4")
    tail.set(title="Hedging against stragglers, load 0.5", ylabel="99th percentile of the sojourn")
    waste.plot(hedged.hedge_delay, 100 * hedged.wasted, marker=".", color="C4")
    waste.set(title="What the hedge costs", ylabel="servers' time wasted, %")
    for ax in tail, waste:
        ax.set(xlabel="delay of the second copy", ylim=(0, None))
    return figure, pandas.concat(tables, names=["varied", None]).reset_index(level=0)


if __name__ == "__main__":
    figure, table = study()
    for varied, rows in table.groupby("varied", sort=False):
        print(rows[["policy", varied, *MEASURES]].to_string(index=False), end="\n\n")
    figure.savefig(sys.argv[1] if sys.argv[1:] else "when_redundancy_helps.png", dpi=150)
