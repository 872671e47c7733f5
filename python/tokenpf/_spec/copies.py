"""How the copies of a redundant job behave."""

from dataclasses import dataclass

from .durations import Duration


@dataclass(frozen=True)
class Copies:
    """The defaults are those of the product form. An option without effect is left at its own."""

    # Whether all copies of a job have one size, instead of each drawing its own.
    identical: bool = False
    # A factor on the size, drawn for each copy.
    slowdown: Duration | None = None
    # One copy goes at once, and the others this much later; possibly never.
    hedge_delay: float = 0
    # A copy that is cancelled in service holds its server this much longer.
    cancel_delay: float = 0
    # The others are cancelled once this many copies have started, or under completion completed.
    needed: int = 1
    # The order of service at each server: "fcfs", "ps" or "random".
    discipline: str = "fcfs"


PLAIN_COPIES = Copies()
