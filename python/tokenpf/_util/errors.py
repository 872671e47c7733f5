"""The errors that tokenpf raises."""

from collections.abc import Hashable


class TokenpfError(Exception):
    """The base of every error that tokenpf raises.

    >>> try:
    ...     tp.MMK(3, 2).solve()
    ... except tp.TokenpfError as error:
    ...     print(type(error).__name__)
    UnstableError
    """

    __module__ = "tokenpf"


class ModelError(TokenpfError, ValueError):
    """Bad input: a model, an argument or a file.

    >>> tp.MMK(-1, 2)
    Traceback (most recent call last):
    tokenpf.ModelError: arrival_rate must be a finite number, zero or more, not -1
    """

    __module__ = "tokenpf"


class UnstableError(ModelError):
    """The model has no steady state. `bottleneck` names the servers that carry `load`.

    >>> try:
    ...     tp.SkillBased({"ann": 1, "bo": 9}, [(2, ["ann"])]).solve()
    ... except tp.UnstableError as error:
    ...     print(error.load, error.bottleneck)
    2.0 ('ann',)
    """

    __module__ = "tokenpf"

    def __init__(self, message: str, load: float, bottleneck: tuple[Hashable, ...]) -> None:
        super().__init__(message)
        self.load = load
        self.bottleneck = bottleneck

    def __reduce__(self) -> tuple[object, ...]:
        return type(self), (str(self), self.load, self.bottleneck), self.__dict__


class TooLargeError(TokenpfError):
    """The exact answer would take too much memory or work. Raised before allocating.

    >>> tp.MMK(1, 10**12).solve()
    Traceback (most recent call last):
    tokenpf.TooLargeError: ...
    """

    __module__ = "tokenpf"


class NotExactError(TokenpfError):
    """No exact result is known for this question, or its stated accuracy is out of reach.

    >>> tp.TokenQueue([1], [(1, [0])], eta=[1, 2]).solve().sojourn_time().ccdf(1)
    Traceback (most recent call last):
    tokenpf.NotExactError: ...
    """

    __module__ = "tokenpf"
