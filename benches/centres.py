"""Many unequal agents with a few skills: the routes by teams and by classes.

python benches/centres.py classes 24     times one model with that many classes, or teams
"""

import itertools
import sys
from collections.abc import Iterator

import numpy as np
import tokenpf as tp
from harness import Row, baseline, peak_bytes, require_agreement, row, solved, timed

LOAD = 0.985


def centre(agents: int, skills: int) -> tp.SkillBased:
    """Agents who all differ, each with one to three skills and an equal share of work."""
    random = np.random.default_rng(agents)
    speeds, counts = random.uniform(0.6, 1.4, agents), random.integers(1, 4, agents)
    able = random.random((agents, skills)).argsort().argsort() < counts[:, None]
    arrivals = LOAD * speeds / counts @ able
    return tp.SkillBased(speeds, list(zip(arrivals, map(np.flatnonzero, able.T), strict=True)))


def teams(count: int, agents: int = 10_000) -> tp.SkillBased:
    """Teams of agents who all differ, and a class for each pair of teams."""
    speeds = np.random.default_rng(agents).uniform(0.6, 1.4, agents)
    pairs = itertools.combinations(np.array_split(np.arange(agents), count), 2)
    classes = [(LOAD * speeds[np.r_[pair]].sum() / (count - 1), np.r_[pair]) for pair in pairs]
    return tp.SkillBased(speeds, classes)


def run(quick: bool) -> Iterator[Row]:
    agents, skills, plain = (1000, 12, 20) if quick else (10_000, 16, 24)
    name, yardstick = (
        f"{agents:,} agents with {skills} skills",
        baseline(plain, "completion").seconds,
    )
    solution, seconds = solved(centre(agents, skills))
    table, sojourns = timed(solution.per_class)
    busy = solution.per_server()["utilization"].sum()
    require_agreement(
        name, table["mean_number"].sum(), table["arrival_rate"] @ table["mean_wait"] + busy
    )
    share = f"÷ the plain recursion's on {plain} servers"
    yield row(f"{name}: time of all mean waits {share}", seconds / yardstick, at_most=1)
    yield row(
        f"{name}: time with all mean sojourn times too {share}",
        (seconds + sojourns) / yardstick,
        at_most=1,
    )
    # The first quantile of a process loads SciPy.
    tp.MMK(1, [1, 2]).solve().sojourn_time().icdf(0.99)
    for what, law in ("wait", solution.waiting_time(0)), ("sojourn time", solution.sojourn_time(0)):
        cost = timed(lambda law=law: law.icdf(0.99))[1]
        yield row(f"{name}: solves for the 99th percentile of a {what}", cost / seconds, at_most=3)
    yield row(
        f"time with {10 * agents:,} agents ÷ that with {agents:,}",
        solved(centre(10 * agents, skills))[1] / seconds,
        at_most=12,
    )
    few, many = (peak_bytes(centre(count, skills)) for count in (agents, 10 * agents))
    yield row(f"memory with {10 * agents:,} agents ÷ that with {agents:,}", many / few, at_most=12)


if __name__ == "__main__":
    size = int(sys.argv[2])
    model = teams(size) if sys.argv[1] == "teams" else centre(10_000, size)
    print(f"{solved(model, 1)[1]:.1f} s")
