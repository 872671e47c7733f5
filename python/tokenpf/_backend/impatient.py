"""The way into the routes for jobs that leave."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import Impatient, Run
from .engine import Answer, Engine, Reals
from .tabulation import tabulated


class ImpatientEngine(Engine):
    """Its plan is an `Impatient`, which has some of `Solver`'s questions under the same names."""

    def _new_solver(self, run: Run) -> Any:
        laws, law_of = self.system.patience_laws
        tables = [tabulated(law).core for law in laws]
        method = None if self.method == "auto" else self.method
        return vars(self).setdefault(
            "_solver", Impatient(run, self.problem(run), tables, law_of, method)
        )

    def ask(self, task: str, question: Callable[..., Answer], *arguments: Any) -> Answer:
        return super().ask(task, getattr(Impatient, question.__name__), *arguments)

    def load_with(self, factors: Reals) -> float:
        """That of the classes that never leave, since only they can make a series diverge."""
        lasting = self.system.never_leaves
        return super().load_with(np.where(lasting, factors, 0)) if lasting.any() else 0.0

    def held_probabilities(self) -> Reals:
        return self.ask("the assignment rule", Impatient.held_probabilities)
