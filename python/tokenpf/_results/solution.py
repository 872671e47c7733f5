"""The exact steady state of a model."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from .._laws.count import CountLaw
from .._laws.time import TimeLaw
from .._spec.analysis import ExactAnswers
from .._spec.questions import Question
from .._spec.states import parse_held, parse_state
from .._util import checks as check
from .result import Result


class Solution(Result[float, TimeLaw, CountLaw]):
    """What `model.solve()` returns. Answers beyond the means are computed when asked, and cached.

    `job_class=None` means all jobs. Under a capacity, times are those of admitted jobs.

    >>> solution = tp.MMK(1, 2).solve()
    >>> round(solution.empty_probability, 6), round(solution.sojourn_time().mean(), 6)
    (0.333333, 1.333333)
    """

    _analysis: ExactAnswers

    @property
    def log_empty_probability(self) -> float:
        """The natural logarithm of π(0), which is right even where π(0) underflows."""
        return self._analysis.log_empty_probability

    def joint_pgf(
        self, z: Iterable[complex] | Mapping[Any, complex], of: str = "system"
    ) -> float | complex:
        """E[Π z_c^N_c], where N_c counts class c in the "system", or its "inactive" jobs.

        `z` is in the order of the classes, or a mapping in which a missing class has z = 1.

        >>> round(tp.MSCCC({"a": 0.5, "b": 0.2}, 2).solve().joint_pgf({"a": 0}), 6)
        0.5
        """
        system = self._system
        inactive = check.choice(of, "of", ("system", "inactive")) == "inactive"
        if inactive:
            Question.TOKEN.require_defined(system, "the number of inactive jobs")
        written = system.as_written.classes
        given = dict(zip(written, check.by_class(z, "z", written, 1), strict=True))
        values = [check.point(given[name], f"z of class {name!r}") for name in system.classes]
        return self._analysis.joint_pgf(values, inactive)

    def probability(self, state: Iterable[Any]) -> float:
        """The probability of the paper's state `[(token, n), …]`: the held tokens, oldest holder
        first, each with the number of inactive jobs right behind its holder.

        A pool's name stands for any of its tokens. Under completion, in `Matching` and in `MSCCC`
        the classes are the tokens. The state of an `OIQueue` is its jobs' classes, oldest first.

        >>> round(tp.SkillBased({"ann": 1}, [(0.5, ["ann"])]).solve().probability([("ann", 2)]), 6)
        0.0625
        """
        return self._analysis.probability(parse_state(self._system, state))

    def assignment_rule(self, job_class: Hashable, held: Iterable[Any]) -> dict[Any, float]:
        """The probability that an arrival claims each free token, given the `held` ones.

        `held` lists names, a pool's once for each held token, or maps names to counts.

        >>> tp.MMK(1, [1, 3, 5]).solve().assignment_rule(0, [1])
        {0: 0.5, 2: 0.5}
        """
        system = self._system
        Question.TOKEN.require_defined(system, "assignment_rule")
        position = system.class_names.position(job_class)
        shares = self._analysis.assignment_rule(position, parse_held(system, held))
        return {system.pools[pool]: share for pool, share in shares.items()}
