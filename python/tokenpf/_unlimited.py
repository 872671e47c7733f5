"""OI queues with infinitely many tokens."""

from ._options import Options
from ._system import System


def saturation(system: System, options: Options) -> System:
    raise NotImplementedError
