"""Building large models from a matrix and from a graph."""

from collections.abc import Iterator
from functools import partial

import networkx as nx
import numpy as np
import tokenpf as tp
from harness import Row, baseline, require_agreement, row, timed
from scipy import sparse

SERVERS = 1000


def run(quick: bool) -> Iterator[Row]:
    entries, plain = (10**5, 20) if quick else (10**6, 26)
    yardstick = baseline(plain, "completion").seconds
    random, classes = np.random.default_rng(1), entries // 2
    first = random.integers(SERVERS, size=classes)
    pairs = np.stack([first, (first + random.integers(1, SERVERS, classes)) % SERVERS], axis=1)
    matrix = sparse.csr_array((np.ones(entries), pairs.ravel(), np.arange(0, entries + 1, 2)))
    builders = {
        "from_matrix": partial(tp.Matching.from_matrix, matrix, np.ones(classes)),
        "from_graph": partial(tp.Matching.from_graph, nx.MultiGraph(pairs.tolist())),
    }
    for name, build in builders.items():
        model, seconds = timed(build)
        listed = np.bincount(model._system.draw_array[:, 0])
        require_agreement(name, np.sort(listed), np.sort(matrix.sum(axis=0)))
        what = f"{name}, {entries:,} entries"
        yield row(f"{what}: time", seconds, " s")
        yield row(
            f"{what}: time ÷ the plain recursion's on {plain} servers",
            seconds / yardstick,
            at_most=0.6,
        )
