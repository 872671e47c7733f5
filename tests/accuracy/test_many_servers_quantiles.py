"""Redundancy-2's quantiles on up to a million servers, against the limit of infinitely many.

The limits are those of Gardner et al. (2017) under completion, and of Hellemans and Van Houdt
(2018) under start, where a job joins the lesser of two workloads.
"""

import numpy as np
import pytest
import tokenpf as tp

SIZES = 125_000, 250_000, 500_000, 1_000_000


def limit(cancel, load, above):
    """The x with that tail, which is 1 / (load + spare × exp(x))²."""
    spare = 1 - load if cancel == "completion" else 1 / load - load
    return np.log((above**-0.5 - load) / spare)


@pytest.mark.parametrize(
    ("cancel", "load", "tolerance"),
    [("completion", 0.9, 1e-8), ("completion", 0.9999, 1e-6), ("start", 0.99, 1e-7)],
)
def test_the_quantiles_extrapolate_to_the_limit(cancel, load, tolerance):
    above, found = np.array([0.9, 1e-2, 1e-9]), []
    for servers in SIZES:
        solution = tp.RedundancyD(servers, 2, load=load, cancel=cancel).solve()
        law = solution.sojourn_time() if cancel == "completion" else solution.waiting_time()
        found.append(law.iccdf(above))
    # The distance from the limit is a power series in 1 / K.
    extrapolated = np.polynomial.polynomial.polyfit(SIZES[0] / np.array(SIZES), found, 3)[0]
    assert extrapolated == pytest.approx(limit(cancel, load, above), rel=tolerance)
    assert found[-1] != pytest.approx(extrapolated, rel=tolerance)


def test_a_quantile_just_above_the_atom():
    wait = tp.RedundancyD(20_000, 2, load=0.9999, cancel="start").solve().waiting_time()
    levels = wait.cdf(0) * np.array([1.001, 1.05, 1.5])
    assert wait.cdf(wait.icdf(levels)) == pytest.approx(levels, rel=1e-9, abs=0)
