"""What locality costs. Each job has two servers, and the graph says which pairs occur.

Usage: python examples/locality.py [PICTURE]
"""

import sys
from itertools import pairwise

import numpy as np
import tokenpf as tp
from matplotlib import pyplot

GRAPHS = ["line", "ring", "random", "all pairs"]


def pairs(graph, servers):
    if graph == "random":
        # Two shuffled rings give every server four neighbours, so that none is favoured.
        random = np.random.default_rng(1)
        orders = [random.permutation(servers).tolist() for _ in range(2)]
        return [pair for order in orders for pair in pairwise([*order, order[0]])]
    return list(pairwise([*range(servers), 0] if graph == "ring" else range(servers)))


def result(graph, servers, load, rtol):
    """Exact, except on the random graph, which has too many connected sets."""
    if graph == "all pairs":
        return tp.RedundancyD(servers, 2, load=load, cancel="completion").solve()
    classes = [(1, pair) for pair in pairs(graph, servers)]
    model = tp.Redundancy([1] * servers, classes, cancel="completion").at_load(load)
    return model.sample(rtol=rtol, seed=1) if graph == "random" else model.solve()


def study(servers=60, loads=(0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.93, 0.95), rtol=1e-3):
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    grid = {"graph": GRAPHS, "servers": [servers], "load": loads, "rtol": [rtol]}
    table = tp.sweep(result, grid, measures={"sojourn": lambda r: r.sojourn_time().mean()})
    left.set(title=f"{servers} servers, cancel-on-completion", ylabel="mean sojourn time")
    tp.plot_sweep(table, "load", "sojourn", by="graph", ax=left)
    left.set_ylim(bottom=0)

    right.set(title="load 0.9", ylabel="P(sojourn time > $x$)")
    for graph in GRAPHS:
        result(graph, servers, 0.9, rtol).sojourn_time().plot(right)
    right.set(xlim=(0, 13), ylim=(1e-3, 1))
    right.legend(GRAPHS, frameon=False, fontsize="small")
    return figure, table


if __name__ == "__main__":
    figure, table = study()
    print(table.pivot(index="load", columns="graph", values="sojourn")[GRAPHS])
    figure.savefig(sys.argv[1] if sys.argv[1:] else "locality.png", dpi=150)
