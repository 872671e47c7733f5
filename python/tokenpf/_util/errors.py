"""The errors and warnings that tokenpf raises."""

import inspect
import warnings
from collections.abc import Hashable
from enum import Enum
from typing import Self


class Remedy(Enum):
    """A call that will work instead, as a program and as a command would spell it."""

    SAMPLE = "model.sample()", "'tokenpf sample'"
    SIMULATE = "model.simulate()", "'tokenpf simulate'"
    FEWER_SERVERS = ("fewer servers at the same load, such as 100,000",) * 2
    LOWER_LOAD = "at_load(0.9)", "a load of 0.9 (--set load=0.9)"


class TokenpfError(Exception):
    """The base of every error that tokenpf raises.

    Examples
    --------
    >>> try:
    ...     tp.MMK(3, 2).solve()
    ... except tp.TokenpfError as error:
    ...     print(type(error).__name__)
    UnstableError
    """

    _lead = ""
    _remedies: tuple[Remedy, ...] = ()

    def _advising(self, *remedies: Remedy, lead: str = "; estimate it with ") -> Self:
        self._lead, self._remedies = lead * bool(remedies), remedies
        return self

    def _worded(self, as_commands: bool) -> str:
        calls = (remedy.value[as_commands] for remedy in self._remedies)
        return super().__str__() + self._lead + " or ".join(calls)

    def __str__(self) -> str:
        return self._worded(False)


class ModelError(TokenpfError, ValueError):
    """Bad input, in a model, an argument or a file; or a question that the model does not define.

    Examples
    --------
    >>> tp.MMK(-1, 2)
    Traceback (most recent call last):
    tokenpf...ModelError: arrival_rate must be a finite number, zero or more, not -1
    """


class UnstableError(ModelError):
    """The model has no steady state.

    Attributes
    ----------
    load
        The load, which is 1 or more.
    bottleneck
        The names of the servers that carry that load.

    Examples
    --------
    >>> try:
    ...     tp.SkillBased({"ann": 1, "bo": 9}, [(2, ["ann"])]).solve()
    ... except tp.UnstableError as error:
    ...     print(error.load, error.bottleneck)
    2.0 ('ann',)
    """

    def __init__(self, message: str, load: float, bottleneck: tuple[Hashable, ...]) -> None:
        super().__init__(message)
        self.load = load
        self.bottleneck = bottleneck

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (self.args[0], self.load, self.bottleneck), self.__dict__


class TooLargeError(TokenpfError):
    """The exact answer would take too much memory or work. It is raised before that work.

    Examples
    --------
    >>> tp.MMK(1, 10**12).solve()
    Traceback (most recent call last):
    tokenpf...TooLargeError: ...
    """


class NotExactError(TokenpfError):
    """No exact result is known for this question, or its stated accuracy is out of reach.

    Examples
    --------
    >>> tp.TokenQueue([1], [(1, [0])], eta=[1, 2]).solve().sojourn_time().ccdf(1)
    Traceback (most recent call last):
    tokenpf...NotExactError: ...
    """


def not_exact(reason: str) -> NotExactError:
    return NotExactError(reason)._advising(Remedy.SIMULATE)


def warn(message: str, category: type[Warning]) -> None:
    """Points the warning at the first caller outside the package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("tokenpf."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
