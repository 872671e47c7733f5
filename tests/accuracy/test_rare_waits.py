"""MSCCC keeps its digits where a limit is all but never reached, and where it nearly always is."""

import pytest

from . import stations
from .measures import Errors


@pytest.mark.parametrize("load", [1e-6, 0.3, 0.9999])
def test_the_waits_of_72_limited_classes(load):
    errors = Errors()
    solution = stations.tenants(errors, load)
    assert not errors.broken() and not errors.refused
    assert (0 < solution.waiting_time(0).mean() < 1e-30) == (load == 1e-6)


def test_a_rare_wait_beside_a_class_at_its_limit():
    errors = Errors()
    solution = stations.tenants(errors, 0.9999, limits=(12, 40, 260))
    assert not errors.broken() and not errors.refused
    assert 0 < solution.waiting_time(0).mean() < 1e-30 < 1 < solution.waiting_time(71).mean()
