"""What the reference refuses: too much work, and questions that the paper leaves open."""

import math
from collections.abc import Iterable, Sequence

from .._util.errors import ModelError, NotExactError, TooLargeError

# About a minute of plain Python, in multiplications of floats.
MOST_WORK = 10**8
# How many of those a multiplication of fractions costs.
FRACTION_COST = 25
# The most tokens, servers or sets of tokens that are written out.
MOST_LISTED = 10**4

_ADVICE = "solve() without method="


def beyond_the_paper(question: str) -> ModelError:
    return ModelError(
        f"method='reference' has only the paper's formulas, which do not give {question}; "
        f"ask {_ADVICE}"
    )


def too_large(reason: str) -> TooLargeError:
    return TooLargeError(f"method='reference' {reason}; use {_ADVICE}")


def out_of_range() -> NotExactError:
    return NotExactError(
        f"the sums of method='reference' leave the range of a float; use {_ADVICE}"
    )


def require_few(count: int, what: str) -> None:
    if count > MOST_LISTED:
        raise too_large(f"would list more than {MOST_LISTED} {what}")


def require_quick(tuples: Sequence[int], cost: float) -> None:
    """`tuples` counts them by length; each of their tokens takes `cost` multiplications."""
    if cost * sum(length * count for length, count in enumerate(tuples)) > MOST_WORK:
        raise too_large(
            f"would take more than a minute over its {sum(tuples):.3g} or more tuples of tokens"
        )


def count_tuples(sizes: Iterable[int], longest: int) -> list[int]:
    """By length, the number of tuples of labels in which label l comes at most `sizes[l]` times."""
    tuples = [1]
    for size in sizes:
        before, tuples = tuples, []
        for length in range(min(len(before) - 1 + size, longest) + 1):
            added = range(max(0, length - len(before) + 1), min(size, length) + 1)
            tuples.append(sum(math.comb(length, n) * before[length - n] for n in added))
            if length * length * tuples[-1] > MOST_WORK:
                require_quick(tuples, length)
        require_quick(tuples, len(tuples))
    return tuples
