"""How much cross-training a call centre needs. Each team learns the next teams' skills in turn.

Usage: python examples/cross_training.py [PICTURE]
"""

import sys

import tokenpf as tp
from matplotlib import pyplot

# The load that each kind of call would put on its own team.
LOADS = {"sales": 0.92, "billing": 0.75, "repairs": 0.88, "moves": 0.7, "claims": 0.85}
TEAMS = ["A", "B", "C", "D", "E"]
CALL_MINUTES = 5


def centre(skills, agents):
    teams = {team: tp.Pool(agents, 1 / CALL_MINUTES) for team in TEAMS}
    calls = {
        kind: (load * agents / CALL_MINUTES, [TEAMS[own - step] for step in range(skills)])
        for own, (kind, load) in enumerate(LOADS.items())
    }
    return tp.SkillBased(teams, calls)


def study(agents=6):
    solutions = {skills: centre(skills, agents).solve() for skills in (1, 2, 3, 5)}
    measures = {
        "mean_wait": lambda solution: solution.waiting_time().mean(),
        "within_20_seconds": lambda solution: solution.waiting_time().cdf(1 / 3),
        "wait_p99": lambda solution: solution.waiting_time().icdf(0.99),
    }
    table = tp.sweep(
        lambda skills: solutions[skills], {"skills": solutions.keys()}, measures=measures
    )

    figure, (tails, *maps) = pyplot.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    tails.set(
        title=f"{len(TEAMS)} teams of {agents}", xlabel="minutes, $x$", ylabel="P(wait > $x$)"
    )
    for solution in solutions.values():
        solution.waiting_time().plot(tails)
    tails.set(xlim=(0, 12), ylim=(1e-4, 1))
    tails.legend(list(solutions), title="skills an agent", frameon=False, fontsize="small")
    for skills, ax in zip((2, 3), maps, strict=True):
        solutions[skills].plot_matching_rates(ax)
        ax.set(title=f"calls a minute, with {skills} skills", xlabel="team", ylabel="")
    return figure, table


if __name__ == "__main__":
    figure, table = study()
    print(table.drop(columns="error").to_string(index=False))
    figure.savefig(sys.argv[1] if sys.argv[1:] else "cross_training.png", dpi=150)
