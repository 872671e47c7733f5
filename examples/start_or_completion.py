"""Cancel-on-start against cancel-on-completion, as the load, d and the number of servers vary.

Usage: python examples/start_or_completion.py [PICTURE]
"""

import sys

import numpy as np
import tokenpf as tp
from matplotlib import pyplot
from scipy.integrate import quad

CANCELS = ["start", "completion"]


def limit(d, load, cancel):
    """The mean sojourn time as the number of servers grows, for d of 2 or more."""
    weight = load ** (1 - d) - load if cancel == "start" else 1 - load

    def tail(x):
        return np.exp(-d * x) * (load * np.exp((1 - d) * x) + weight) ** (d / (1 - d))

    # Under cancel-on-start that tail is the wait's, and one service follows it.
    return quad(tail, 0, np.inf)[0] + (cancel == "start")


def table(**grid):
    return tp.sweep(tp.RedundancyD, {"cancel": CANCELS, **grid})


def study(servers=1000, most_servers=10**6):
    figure, (left, middle, right) = pyplot.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
    left.set(title=f"{servers:,} servers", ylabel="mean sojourn time (mean service = 1)")
    by_load = table(servers=[servers], d=[2, 4], load=np.linspace(0.02, 0.98, 33))
    tp.plot_sweep(by_load, "load", "mean_sojourn", by=["cancel", "d"], ax=left)

    middle.set(title=f"{servers:,} servers", xlabel="copies of a job, d", ylabel=" ")
    by_d = table(servers=[servers], d=range(2, 11), load=[0.9, 0.5])
    tp.plot_sweep(by_d, "d", "mean_sojourn", by=["cancel", "load"], ax=middle)

    right.set(title="d = 2, load 0.9 (dotted: the limit)", ylabel=" ")
    sizes = np.unique(np.geomspace(4, most_servers, 18).round().astype(int))
    by_size = table(servers=sizes, d=[2], load=[0.9])
    tp.plot_sweep(by_size, "servers", "mean_sojourn", by="cancel", ax=right)
    for cancel, curve in zip(CANCELS, right.get_lines(), strict=True):
        right.axhline(limit(2, 0.9, cancel), color=curve.get_color(), linestyle=":")

    for ax in figure.axes:
        ax.set_ylim(0, 4)
    return figure, by_size


if __name__ == "__main__":
    figure, by_size = study()
    print(by_size.pivot(index="servers", columns="cancel", values="mean_sojourn"))
    figure.savefig(sys.argv[1] if sys.argv[1:] else "start_or_completion.png", dpi=150)
