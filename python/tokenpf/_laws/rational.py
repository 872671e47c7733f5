"""A sum of exponentials whose Laplace transform passes through given samples.

The poles come from the AAA algorithm (Nakatsukasa, Sète and Trefethen, 2018) in its strictly
proper form, weighted for relative error, which SciPy's is not.
"""

from dataclasses import dataclass

import numpy as np

from .law import Points, Reals

ROUNDING = 2e-15
MOST_PAIRS = 40
# More steps than this without a better fit mean that only the noise is left.
PATIENCE = 3


@dataclass(frozen=True)
class Exponentials:
    """The function Σ residue × exp(pole × x), and how far its transform is from the samples."""

    poles: Points
    residues: Points
    misfit: float

    def sums(self, x: Reals, derivative: bool, from_zero: bool) -> tuple[Reals, Reals]:
        """The function or its derivative, less its value at 0 if so asked, and its rounding."""
        factors = self.residues * self.poles if derivative else self.residues
        values, sizes = np.empty(len(x)), np.empty(len(x))
        for start in range(0, len(x), 4096):
            piece = slice(start, start + 4096)
            powers = (np.expm1 if from_zero else np.exp)(np.outer(x[piece], self.poles))
            values[piece], sizes[piece] = (powers @ factors).real, abs(powers) @ abs(factors)
        return values, ROUNDING * sizes


def fit(points: Points, values: Points, start: float, decay: float) -> Exponentials:
    """For a real function that is `start` at 0 and falls as exp(−decay × x). The points lie above
    the real axis, and stand for their mirror images too."""
    points, values = np.r_[points, points.conj()], np.r_[values, values.conj()]
    poles = _poles(points, values)
    poles = poles[poles.real < min(points.real.min(), 0)]
    # A pole that decays too slowly would rule the far tail, so it goes if the fit can spare it.
    fits = [
        _residues(points, values, start, kept)
        for kept in (np.r_[poles[poles.real < -decay * (1 + 1e-6)], -decay], poles)
        if len(kept)
    ]
    return fits[0] if fits[0].misfit < 10 * max(fits[-1].misfit, ROUNDING) else fits[-1]


def _solved(matrix: Points, right: Points) -> Points:
    scales = abs(matrix).max(axis=0)
    # LAPACK would write its complaint to standard output.
    if not (np.isfinite(scales).all() and np.isfinite(right).all() and scales.all()):
        raise np.linalg.LinAlgError
    return np.linalg.lstsq(matrix / scales, right, rcond=1e-16)[0] / scales


def _poles(points: Points, values: Points) -> Points:
    half, sizes = len(points) // 2, abs(values)
    free, errors = np.ones(len(points), bool), np.ones(len(points))
    errors[np.argmax(sizes)] = 2
    best, least, since = (points[:0], points[:0]), np.inf, 0
    for _ in range(min(MOST_PAIRS, (half - 1) // 2)):
        worst = np.argmax(np.where(free, errors, -1)) % half
        free[[worst, worst + half]] = False
        cauchy = 1 / (points[free, None] - points[~free])
        loewner = cauchy * (values[~free] - values[free, None]) / sizes[free, None]
        right, tries = values[free] / sizes[free], []
        # Clearing the denominator weighs each sample by it, which a second try undoes.
        denominators = np.ones(len(right))
        for _ in range(2):
            weights = _solved(loewner / abs(denominators[:, None]), right / abs(denominators))
            denominators = 1 + cauchy @ weights
            misses = np.nan_to_num(abs((loewner @ weights - right) / denominators), nan=1e300)
            tries.append((weights, misses))
        weights, errors[free] = min(tries, key=lambda attempt: attempt[1].max())
        error, since = errors[free].max(), since + 1
        if error < least / 2:
            best, least, since = (points[~free], weights), error, 0
        if least < 5 * ROUNDING or (since >= PATIENCE and least < 1e-9):
            break
    support, weights = best
    poles: Points = np.linalg.eigvals(np.diag(support) - weights).astype(complex)
    # The eigenvalues are accurate only beside the largest.
    for _ in range(2):
        cauchy = 1 / (poles[:, None] - support)
        step = (1 + cauchy @ weights) / (cauchy**2 @ weights)
        poles = np.where(abs(step) < 1e-3 * abs(poles), poles + step, poles)
    return poles


def _residues(points: Points, values: Points, start: float, poles: Points) -> Exponentials:
    sizes = np.r_[abs(values), start]
    matrix = np.vstack([1 / (points[:, None] - poles), np.ones(len(poles))]) / sizes[:, None]
    right = np.r_[values, start] / sizes
    residues = _solved(matrix, right)
    residues += _solved(matrix, right - matrix @ residues)
    return Exponentials(poles, residues, float(abs(matrix @ residues - right).max()))
