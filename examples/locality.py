"""What locality costs. Each job has a few servers, and the graph says which of them go together.

Usage: python examples/locality.py [PICTURE]
"""

import sys

import tokenpf as tp
from matplotlib import pyplot

GRAPHS = ["line", "ring", "any"]
LINES = {"start": "--", "completion": "-"}


def model(graph, cancel, servers, copies, load):
    """On a line or a ring a job's servers are neighbours. Otherwise it draws any of them."""
    if graph == "any":
        return tp.RedundancyD(servers, copies, load=load, cancel=cancel)
    firsts = range(servers if graph == "ring" else servers - copies + 1)
    classes = [(1, [(first + step) % servers for step in range(copies)]) for first in firsts]
    return tp.Redundancy([1] * servers, classes, cancel=cancel).at_load(load)


def study(servers=200, copies=(2, 3, 4, 6, 8, 12), load=0.9):
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    grid = {"graph": GRAPHS, "cancel": list(LINES), "servers": [servers], "copies": copies}
    measures = {"sojourn": lambda solution: solution.sojourn_time().mean()}
    table = tp.sweep(model, grid | {"load": [load]}, measures=measures)
    for (graph, cancel), rows in table.groupby(["graph", "cancel"], sort=False):
        style = {"color": f"C{GRAPHS.index(graph)}", "linestyle": LINES[cancel]}
        left.plot(rows.copies, rows.sojourn, marker=".", label=f"{graph}, {cancel}", **style)
        model(graph, cancel, servers, copies[0], load).solve().sojourn_time().plot(right)
        right.lines[-1].set(**style)
    left.set(title=f"{servers} servers, load {load}", ylim=(0, None))
    left.set(xlabel="servers of a job", ylabel="mean sojourn time")
    left.legend(frameon=False, fontsize="small", ncols=2)
    right.set(title=f"{copies[0]} servers a job", ylabel="P(sojourn time > $x$)")
    right.set(xlim=(0, 15), ylim=(1e-3, 1))
    return figure, table


if __name__ == "__main__":
    figure, table = study()
    print(table.pivot(index=["cancel", "copies"], columns="graph", values="sojourn")[GRAPHS])
    figure.savefig(sys.argv[1] if sys.argv[1:] else "locality.png", dpi=150)
