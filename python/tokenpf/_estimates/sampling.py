"""`model.sample()`."""

import numpy as np

from .._backend import Chains, Run
from .._backend.advice import field_size, sampling_refusal
from .._backend.options import Options
from .._backend.stability import require_stable
from .._spec.system import System
from .._util.errors import ModelError
from .analysis import EstimatedAnalysis
from .driver import drive
from .engine import Budget, Engine, Plan

CHAINS, MANY_CHAINS = 4, 8
# A run visits at least this many pairs of a class and a server, within the bounds on its sweeps.
LEAST_WORK, LEAST_SWEEPS, ENOUGH_SWEEPS = 2_000_000, 512, 2**15
# The chance of a false alarm over all classes, if batch means are independent and normal.
FALSE_ALARM = 1e-4
# Neighbouring batches keep some correlation, which may widen the spread between chains this much.
ALLOWANCE = 1.5


def sample(
    system: System, rtol: float | None, seconds: float | None, seed: int | None, options: Options
) -> EstimatedAnalysis:
    budget = Budget.checked(None, rtol, seconds)
    if rtol is None and seconds is None:
        raise ModelError("give rtol or seconds, so that the sampler knows when to stop")
    if (refusal := sampling_refusal(system)) is not None:
        raise refusal
    require_stable(system, options)
    return EstimatedAnalysis(drive(Sampler(system), budget, seed, options))


class Sampler(Engine):
    method = "sampling"

    def __init__(self, system: System) -> None:
        super().__init__(system, float(system.rate_array.max()))

    def start(self, run: Run, plan: Plan) -> Chains:
        return Chains.sampling(run, self.problem(self.system.rate_array), plan)

    def chains(self, budget: Budget) -> int:
        is_long = (budget.rtol or 0) < 3e-4 and (budget.seconds or np.inf) >= 10
        return MANY_CHAINS if is_long else CHAINS

    def least_steps(self) -> int:
        return int(np.clip(LEAST_WORK / field_size(self.system), LEAST_SWEEPS, ENOUGH_SWEEPS))

    def do_chains_agree(self, chains: Chains, plan: Plan, warm_up: int) -> bool:
        """An analysis of variance by class: classes can disagree while their mean holds."""
        from scipy.special import fdtri

        classes = len(self.system.classes)
        delays = chains.sums(warm_up)[1].reshape(plan.chains, -1, classes + 1, self.stages, 3)
        sweeps, totals = delays[:, :, :1, 0, 0], delays[:, :, 1:, 0, 2]
        if not (lengths := sweeps.sum(axis=1, keepdims=True)).all():
            return False
        totals = totals / (totals.sum(axis=(0, 1)) / lengths.sum())
        means = totals.sum(axis=1, keepdims=True) / lengths
        freedom = plan.chains - 1, np.count_nonzero(sweeps) - plan.chains
        between = (lengths * (means - 1) ** 2).sum(axis=(0, 1)) / freedom[0]
        within = ((totals - means * sweeps) ** 2 / sweeps.clip(1e-9)).sum(axis=(0, 1)) / freedom[1]
        bound = ALLOWANCE * fdtri(*freedom, 1 - FALSE_ALARM / classes)
        # Differences below one sweep's share are inside every error bar.
        return bool((between <= bound * within + 1 / lengths.sum()).all())

    def complaint(self, steps: int, needed: float) -> str:
        return (
            f"the sampler's chains have not converged after {steps:,} sweeps, so its estimates may "
            "be biased and its error bars too narrow; give it more seconds"
        )
