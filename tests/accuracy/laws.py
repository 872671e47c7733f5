"""Laws in closed form: sums of exponentials for times, and of geometric terms for counts."""

import math
from functools import cached_property
from itertools import pairwise

import mpmath

# Partial fractions cancel badly where poles cluster, and this leaves 40 digits after that.
mp = mpmath.mp.clone()
mp.dps = 200


def require_digits(terms):
    if max(abs(weight) for weight, _ in terms) > mp.mpf(10) ** (mp.dps - 40):
        raise ArithmeticError("the partial fractions have cancelled too many digits")


class Time:
    """P(X > x) is Σ weight × exp(−rate × x) over the `terms`."""

    def __init__(self, terms):
        self.terms = [(weight, rate) for weight, rate in terms if weight]
        require_digits(self.terms)
        self.decay = float(min(rate for _, rate in self.terms))
        self.fastest = float(max(rate for _, rate in self.terms))

    def curves(self, x):
        """The tail and the density."""
        near = [(w * mp.exp(-rate * x), rate) for w, rate in self.terms if rate * x < 600]
        return mp.fsum(value for value, _ in near), mp.fdot(near)

    def moment(self, order):
        return math.factorial(order) * mp.fsum(w / rate**order for w, rate in self.terms)

    def transform(self, s):
        return 1 - s * mp.fsum(weight / (rate + s) for weight, rate in self.terms)


class Count:
    """P(N = n) is `head[n]`, and beyond the head Σ weight × ratio^n over the `terms`."""

    def __init__(self, head, terms=()):
        terms, self.first = [(w, ratio) for w, ratio in terms if w], len(head)
        # From here on, a term's weight is its value at the first n beyond the head.
        terms = [(weight * ratio**self.first, ratio) for weight, ratio in terms]
        self.total = mp.fsum(head) + mp.fsum(weight / (1 - ratio) for weight, ratio in terms)
        self.head = [mass / self.total for mass in head]
        self.terms = [(weight / self.total, ratio) for weight, ratio in terms]
        require_digits([*self.terms, (1, 0)])
        self.ratio = max((ratio for _, ratio in terms), default=0)

    @cached_property
    def _tails(self):
        tails = [mp.fsum(weight / (1 - ratio) for weight, ratio in self.terms)]
        for mass in self.head[:0:-1]:
            tails.append(tails[-1] + mass)
        return tails[::-1]

    def curves(self, n):
        """The tail and the mass."""
        if n < self.first:
            return (self._tails[n], self.head[n]) if n >= 0 else (mp.one, mp.zero)
        masses = [(weight * ratio ** (n - self.first), ratio) for weight, ratio in self.terms]
        return mp.fsum(m * r / (1 - r) for m, r in masses), mp.fsum(m for m, _ in masses)

    def moment(self, order):
        total = mp.fdot((mass, n**order) for n, mass in enumerate(self.head))
        # Newton's series of (first + j)^order in j, and Σ C(j, k) r^j = r^k / (1 − r)^(k + 1).
        steps = [(self.first + j) ** order for j in range(order + 1)]
        for k in range(order + 1):
            total += steps[0] * mp.fsum(w * r**k / (1 - r) ** (k + 1) for w, r in self.terms)
            steps = [after - before for before, after in pairwise(steps)]
        return total

    def transform(self, z):
        z, head = mp.mpmathify(z), mp.zero
        for mass in reversed(self.head):
            head = head * z + mass
        return head + z**self.first * mp.fsum(w / (1 - ratio * z) for w, ratio in self.terms)
