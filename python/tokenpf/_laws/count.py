"""The law of a count."""

from typing import Any

from numpy.typing import ArrayLike

from .law import Law, Reals, elementwise, numbers


class CountLaw(Law):
    """The law of a number of jobs. Its methods take scalars or arrays, and keep the shape.

    Examples
    --------
    >>> jobs = tp.MMK(1, 2).solve().number_in_system()
    >>> isinstance(jobs, tp.CountLaw), round(jobs.mean(), 6)
    (True, 1.333333)
    """

    def pmf(self, n: ArrayLike) -> Any:
        """P(N = n).

        Parameters
        ----------
        n
            A number, or an array of any shape.

        Raises
        ------
        ModelError
            If the argument is not a real number.
        NotExactError
            If this law has no exact form in this model, or the stated accuracy is out of reach.

        Examples
        --------
        >>> round(tp.MMK(0.5, 1).solve().number_in_system().pmf(3), 9)
        0.0625
        """
        return elementwise(self._mass, numbers(n, "n"))

    def pgf(self, z: ArrayLike) -> Any:
        """The probability generating function E[z^N].

        Parameters
        ----------
        z
            A real or complex number, or an array of them.

        Raises
        ------
        ModelError
            If the function does not converge at `z`.
        NotExactError
            If this law has no exact form in this model, or the stated accuracy is out of reach.

        Examples
        --------
        >>> round(tp.MMK(0.5, 1).solve().number_in_system().pgf(1.5), 9)
        2.0
        """
        return self._transformed(z, "z")

    def _mass(self, n: Reals) -> Reals:
        raise NotImplementedError
