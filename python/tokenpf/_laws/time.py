"""The law of a time."""

from typing import Any

from numpy.typing import ArrayLike

from .law import Law, Reals, elementwise, numbers


class TimeLaw(Law):
    """The law of a wait or a sojourn time. Its methods take scalars or arrays, and keep the shape.

    Examples
    --------
    >>> wait = tp.MMK(1, 2).solve().waiting_time()
    >>> isinstance(wait, tp.TimeLaw), round(wait.ccdf(1), 6)
    (True, 0.122626)
    """

    def pdf(self, x: ArrayLike) -> Any:
        """The density. It leaves out a wait's atom at 0, which is `cdf(0)`.

        Parameters
        ----------
        x
            A number, or an array of any shape.

        Raises
        ------
        ModelError
            If the argument is not a real number.
        NotExactError
            If this law has no exact form in this model, or the stated accuracy is out of reach.

        Examples
        --------
        >>> round(tp.MMK(0.5, 1).solve().sojourn_time().pdf(0), 6)
        0.5
        """
        return elementwise(self._density, numbers(x, "x"))

    def lst(self, s: ArrayLike) -> Any:
        """The Laplace–Stieltjes transform E[exp(−sX)].

        Parameters
        ----------
        s
            A real or complex number, or an array of them.

        Raises
        ------
        ModelError
            If the transform does not converge at `s`.
        NotExactError
            If this law has no exact form in this model, or the stated accuracy is out of reach.

        Examples
        --------
        >>> round(tp.MMK(0.5, 1).solve().sojourn_time().lst(0.5), 9)
        0.5
        """
        return self._transformed(s, "s")

    def _density(self, x: Reals) -> Reals:
        raise NotImplementedError
