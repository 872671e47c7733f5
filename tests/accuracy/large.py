"""Laws of many servers, where partial fractions are out of reach."""

import decimal
import math
from decimal import Decimal

import mpmath

from .laws import Count, Time, mp

# The loops over a million servers run in Python's decimals, which are ten times as fast.
DIGITS = decimal.Context(prec=50, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)


def binary(value):
    return mp.mpf(str(value))


class Pooled:
    """Redundancy-d on equal servers of rate 1: the wait under start, or else the sojourn time."""

    def __init__(self, servers, d, arrival_rate, cancel):
        with decimal.localcontext(DIGITS):
            rate, draws = Decimal(arrival_rate), Decimal(math.comb(servers, d))
            shares = [math.comb(n, d) / draws for n in range(servers + 1)]
            slack = [n - rate * share for n, share in enumerate(shares)]
            # The probability of n servers held, over that of all. Under completion it is 0.
            held, idle = [Decimal(1)], Decimal(1)
            for n in range(servers, 0, -1):
                if cancel == "start":
                    held.append(held[-1] * slack[n] / (rate * (1 - shares[n - 1])))
                else:
                    held.append(0)
                    idle *= slack[n] / n
            total = sum(held)
            self.log_empty = mp.log(binary(held[-1] / total if cancel == "start" else idle))
            rows = zip(shares[::-1], slack[::-1], held, strict=True)
            self._rows = [(share, rate, p / total) for share, rate, p in rows if share]
        self.decay = float(min(rate for _, rate, _ in self._rows))
        self._moments = []

    def moment(self, order):
        if order > len(self._moments):
            with decimal.localcontext(DIGITS):
                flows, sums = [0] * order, [0] * order
                for share, rate, held in self._rows:
                    for k in range(order):
                        flows[k] += held
                        held = flows[k] / rate
                        sums[k] += share * held
            self._moments = [math.factorial(k) * binary(s) for k, s in enumerate(sums, 1)]
        return self._moments[order - 1]

    def tail_transform(self, s):
        with decimal.localcontext(DIGITS):
            x, y = (Decimal(mpmath.nstr(part, 50)) for part in (mp.mpf(s.real), mp.mpf(s.imag)))
            a = b = real = imaginary = 0
            for share, rate, held in self._rows:
                a, shifted = a + held, rate + x
                size = shifted * shifted + y * y
                a, b = (a * shifted + b * y) / size, (b * shifted - a * y) / size
                real, imaginary, a, b = real + share * a, imaginary + share * b, a * rate, b * rate
        return mp.mpc(binary(real), binary(imaginary))

    def transform(self, s):
        return 1 - s * self.tail_transform(s)

    def tail(self, x):
        """By mpmath's inversion, to 11 digits. The decay is taken out, or small tails had none."""
        with mpmath.workdps(30):
            level = mpmath.invertlaplace(
                lambda s: mpmath.mpc(self.tail_transform(s - self.decay)),
                x,
                method="cohen",
                degree=50,
                # The default line lies so far right that a nearly constant time loses all digits.
                alpha=32,
            )
        return mp.mpf(level) * mp.exp(-mp.mpf(self.decay) * x)


def pair_mass(servers, arrival_rate, jobs, log_empty):
    """P(N = jobs) for redundancy-2 under completion. N is a sum of geometric counts whose ratios
    rise in equal steps, so this is a Stirling number, here from Cauchy's integral."""
    steps, power = servers - 1, servers - 1 + jobs
    with mp.workdps(50):
        ratio = mp.mpf(power) / steps
        radius = ratio + mp.lambertw(-ratio * mp.exp(-ratio)).real
        points = 2 * int(10 * math.sqrt(power * min(1, radius)) + 20)
        terms = []
        for k in range(points // 2):
            t = radius * mp.expjpi(mp.mpf(2 * k + 1) / points)
            terms.append(mp.expm1(t) ** steps / t**power)
            if abs(terms[-1]) < 1e-30 * abs(terms[0]):
                break
        stirling = 2 * mp.fsum(terms).real / points * mp.factorial(power) / mp.factorial(steps)
        return mp.exp(log_empty) * (mp.mpf(arrival_rate) / servers / steps) ** jobs * stirling


def erlang(arrival_rate, rates):
    """The wait and the number of jobs in M/M/K with unequal servers."""
    with decimal.localcontext(DIGITS):
        sums = [Decimal(1)]
        for load in (Decimal(arrival_rate) / Decimal(rate) for rate in rates):
            sums = [a + load * b for a, b in zip([*sums, 0], [0, *sums], strict=True)]
    masses = [binary(value) / math.perm(len(rates), n) for n, value in enumerate(sums)]
    return _queue(masses, mp.mpf(arrival_rate), mp.fsum(rates))


def _queue(masses, arrival_rate, service):
    ratio, servers = arrival_rate / service, len(masses) - 1
    count = Count(masses[:-1], [(masses[-1] / ratio**servers, ratio)])
    return Time([(count.curves(servers - 1)[0], service - arrival_rate)]), count


def equal_erlang(arrival_rate, servers):
    """The wait, ln P(N = 0) and the pmf in M/M/K with servers of rate 1."""
    with decimal.localcontext(DIGITS):
        rate, term, below = Decimal(arrival_rate), Decimal(1), 0
        for n in range(1, servers + 1):
            below, term = below + term, term * rate / n
    rate = mp.mpf(arrival_rate)
    waiting = binary(term) * servers / (servers - rate)
    total = binary(below) + waiting

    def mass(n):
        busy = min(n, servers)
        return rate**n / mp.factorial(busy) / mp.mpf(servers) ** (n - busy) / total

    return Time([(waiting / total, servers - rate)]), -mp.log(total), mass
