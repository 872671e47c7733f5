"""The simulator against the polynomial route, on a station far beyond the lattice."""

import numpy as np
import tokenpf as tp
from estimate_checks import assert_holds


def test_the_simulator_agrees_on_300_classes_under_three_levels_of_limits():
    limits = {(job,): 1 + job % 3 for job in range(300)}
    limits |= {tuple(range(first, first + 6)): 4 for first in range(0, 300, 6)}
    limits |= {tuple(range(first, first + 60)): 27 for first in range(0, 300, 60)}
    model = tp.MSCCC(np.tile([0.3, 0.5, 0.4, 0.1, 0.6, 0.3], 50), 118, limits=limits)
    solution, estimates = model.solve(), model.simulate(rtol=0.01, seed=1)
    assert solution.method == "polynomial"
    for question, precision in {
        "waiting_probability()": 0.04,
        "waiting_time().mean()": 0.04,
        "waiting_time().ccdf(1)": 0.05,
        "sojourn_time().icdf(0.99)": 0.04,
        "time_till_token().mean()": 0.04,
        "time_till_token().ccdf(1)": 0.05,
        "number_waiting().ccdf(30)": 0.15,
        "number_in_system().variance()": 0.15,
        "waiting_time(1).mean()": 0.15,
        "number_in_system(4).pmf(2)": 0.15,
    }.items():
        exact, estimate = (eval(f"r.{question}", {"r": r}) for r in (solution, estimates))
        assert_holds(estimate, exact, question, precision=precision)
