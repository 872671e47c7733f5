"""`model.simulate()`."""

import math

import numpy as np

from .._backend import Chains, Run
from .._backend.advice import can_sample
from .._backend.lowering import service_table
from .._backend.options import Options
from .._spec.system import System
from .._util.errors import TooLargeError
from .analysis import EstimatedAnalysis
from .driver import BATCHES, drive
from .engine import Budget, Engine, Plan
from .functions import Functions
from .relaxation import is_tabulated, relaxation_time, slowest_service

DEFAULT_BUDGET = Budget(steps=10**8, rtol=0.01, seconds=None)
LEAST_JOBS = 10_000
# A run with no other end is refused if it would last for days.
MOST_NEEDED_JOBS = 1e12
MOST_CHAINS = 16
# The relaxation times that a batch must last, and that a run must.
BATCH_RELAXATIONS, RUN_RELAXATIONS = 4, 200
# Where stability is not settled, a queue this much longer than the tokens are many ends the run.
RUNAWAY = 2**18
# Jobs a second, roughly, for choosing the number of chains.
PACE = 5e6


def simulate(
    system: System,
    jobs: int | None,
    rtol: float | None,
    seconds: float | None,
    seed: int | None,
    options: Options,
) -> EstimatedAnalysis:
    """With no stopping argument, it stops at `rtol=0.01` or after 10⁸ jobs."""
    budget = Budget.checked(jobs, rtol, seconds)
    if budget == Budget(None, None, None):
        budget = DEFAULT_BUDGET
    simulator = Simulator(system, options)
    needed = simulator.needed_steps(2, BATCHES)
    if budget.steps is None and budget.seconds is None and needed > MOST_NEEDED_JOBS:
        raise TooLargeError(
            f"this model settles so slowly that reaching rtol={rtol} would take over {needed:.2g} "
            f"jobs; give jobs= or seconds={', or use model.sample()' * can_sample(system)}"
        )
    return EstimatedAnalysis(drive(simulator, budget, seed, options))


class Simulator(Engine):
    method = "simulation"
    # Stopping at the first small error would favour runs that have met too few long queues.
    confirmation = 1.5

    def __init__(self, system: System, options: Options) -> None:
        relaxation = relaxation_time(system, options)
        super().__init__(system, _typical_service(system))
        self._is_stable = relaxation is not None
        # The chains count admitted jobs, and a full system admits no more than it serves.
        rate = float(system.arrival_array.sum())
        if system.capacity is not None:
            rate = min(rate, 1 / self.time_unit)
        # In jobs.
        self._relaxation = max(relaxation or 0, slowest_service(system)) * rate

    def start(self, run: Run, plan: Plan) -> Chains:
        system, functions = self.system, Functions(self)
        service, speed, rule = system.service, system.speed, system.assignment
        limits, by_function = None, False
        if service is None:
            problem = self.problem(system.rate_array)
        elif is_tabulated(system) and system.limits is None:
            problem = self.problem(service_table(system, run), additive=False)
        else:
            # The limits or the function take the place of these rates.
            problem = self.problem(np.full(len(system.pools), self.service_unit))
            limits = None if system.limits is None else (system.limits.groups, 1.0)
            by_function = limits is None
        known = 0 if speed.function else len(speed.first) + 1
        tokens = 0 if system.is_unlimited else sum(system.sizes)
        return Chains.simulation(
            run,
            problem,
            plan,
            "function" if callable(rule) else rule,
            [functions.speed(jobs + 1) for jobs in range(known)],
            system.capacity,
            None if self._is_stable else RUNAWAY + min(tokens, RUNAWAY**2),
            limits,
            by_function,
            functions if by_function or speed.function or callable(rule) else None,
        )

    def chains(self, budget: Budget) -> int:
        """Each chain needs a warm-up of its own, so only long runs get many."""
        system = self.system
        tokens = 0 if system.is_unlimited else sum(system.sizes)
        memory = max(self._relaxation, system.capacity or 0, 10 * tokens, 100)
        ends = [budget.steps or math.inf, (budget.seconds or math.inf) * PACE]
        if budget.rtol is not None:
            ends.append(max(self._relaxation / max(tokens, 1), 1) / budget.rtol / budget.rtol)
        affordable = min(min(ends) / (30 * BATCHES * memory), MOST_CHAINS)
        return 1 << int(math.log2(max(affordable, 2)))

    def least_steps(self) -> int:
        return LEAST_JOBS

    def needed_steps(self, chains: int, batches: int) -> float:
        return self._relaxation * max(BATCH_RELAXATIONS * chains * batches, RUN_RELAXATIONS)

    def complaint(self, steps: int, needed: float) -> str:
        needed = max(needed, LEAST_JOBS)
        advice = f"at least {needed:.2g} jobs" if needed > steps else "ten times as many jobs"
        return (
            "the simulation is too short for this model, so its estimates may be biased and its "
            f"error bars too narrow: it ran {steps:,} jobs; try {advice}"
            + ", or model.sample()" * can_sample(self.system)
            + "; the model may also be unstable" * (not self._is_stable)
        )


def _typical_service(system: System) -> float:
    if system.service is None:
        return float(system.rate_array.max())
    pool, _ = system.draws[int(system.arrival_array.argmax())][0]
    return float(system.service(tuple(int(other == pool) for other in range(len(system.pools)))))
