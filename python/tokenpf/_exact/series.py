"""η and the capacity as a finite list of speeds."""

import math
from dataclasses import replace

import numpy as np

from .._backend.engine import Engine, speeds_up_to
from .._backend.options import Options
from .._backend.stability import find_load
from .._spec.system import System
from .._util.errors import ModelError

MOST_TERMS = 10**6
# A function's series is cut where the rest is below this share, which no stated digit can see.
NEGLIGIBLE = 1e-24
FEWEST_TERMS = 32


def engine_for(system: System, method: str, options: Options) -> Engine:
    speed = system.speed
    if system.capacity is not None:
        # The routes know a constant η by speeds that are all 1.
        constant = float(speed(1)) if speed.is_constant else 1.0
        speeds = speeds_up_to(system, system.capacity) / constant
        return Engine(system, method, options, constant, speeds, True)
    if speed.function is not None:
        return _cut(Engine(system, method, options, 1.0, closed=True))
    assert speed.limit is not None
    limit = float(speed.limit)
    if not speed.first:
        return Engine(system, method, options, limit)
    speeds = np.array([float(value) / limit for value in speed.first])
    if not (speeds.min() > 1e-305 and speeds.max() < 1e305):
        raise ModelError(f"eta's values are too far from its last one, {limit:g}, for a float")
    return Engine(system, method, options, limit, speeds)


def _cut(engine: Engine) -> Engine:
    """The engine with as many terms as the series needs."""
    system = engine.system
    terms = max(_fewest_terms(engine), min(sum(system.sizes), 100)) + FEWEST_TERMS
    while True:
        engine = replace(engine, speeds=speeds_up_to(system, terms))
        last = engine.level_probabilities()[-4:]
        if last[-1] == 0:
            return engine
        ratio = (last[1:] / np.maximum(last[:-1], 1e-300)).max()
        if ratio < 1 and last[-1] / (1 - ratio) < NEGLIGIBLE:
            return engine
        if terms >= MOST_TERMS:
            raise _diverges(system, terms)
        terms = min(2 * terms, MOST_TERMS)


def _fewest_terms(engine: Engine) -> int:
    """The terms fall no faster than load^n / (η(1) ⋯ η(n)), which costs no pass to follow. It is
    followed until it underflows, in case η drops again."""
    load = find_load(engine.system, engine.options)[0]
    if load == 0:
        return 0
    term = peak = 0.0
    needed, step, least = 0, math.log(load), math.log(NEGLIGIBLE)
    for jobs in range(1, MOST_TERMS + 1):
        term += step - math.log(engine.system.speed(jobs))
        peak = max(peak, term)
        if term > peak + least:
            needed = jobs
        elif term < peak - 750:
            break
    if needed == MOST_TERMS:
        raise _diverges(engine.system, needed)
    return needed


def _diverges(system: System, terms: int) -> ModelError:
    return ModelError(
        f"the series in eta has not converged after {terms} terms, where eta is "
        f"{float(system.speed(terms)):.6g}: the model is unstable or nearly so; give eta as a "
        "sequence if it becomes constant, or set a capacity"
    )
