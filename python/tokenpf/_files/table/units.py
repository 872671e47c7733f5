"""Units of time in labels, and durations written as on a clock."""

import re
from typing import NamedTuple

from ..._util import checks as check
from ..._util.errors import ModelError

BRACKETS = re.compile(r"[(\[（]([^()\[\]（）]*)[)\]）]$")

_SECONDS = {
    word: seconds
    for words, seconds in (
        ("ms msec millisecond milliseconds", 0.001),
        ("s sec secs second seconds", 1),
        ("m min mins minute minutes", 60),
        ("h hr hrs hour hours", 3600),
        ("d day days", 86400),
        ("wk week weeks", 604800),
    )
    for word in words.split()
}
_PERIOD = rf"(?:([1-9][0-9]{{0,5}}|half|quarter)[ _-]?)?({'|'.join(_SECONDS)})\.?"
_TRAILING = re.compile(rf"(?:[ _,]+(?:per|in)[ _]+|[ _]*/ *|[ _,]+)({_PERIOD})$", re.IGNORECASE)
_SYMBOLS = ("λ", "μ", "lambda", "mu", "aht", "mean", "avg", "average")
_CLOCK = re.compile(r"(?:([0-9]{1,9}):)?([0-9]{1,9}):([0-5][0-9](?:[.,][0-9]+)?)")
# A label that gives the clock's format, and the seconds in the last field of a time such as 4:30.
_CLOCK_FORMATS = {"mm:ss": 1, "m:ss": 1, "min:sec": 1, "hh:mm": 60, "h:mm": 60}


class Unit(NamedTuple):
    # As the label has it, and the part of that which names a time.
    text: str
    period: str

    @property
    def seconds(self) -> float | None:
        """None for a period of unknown length, such as "interval"."""
        if self.period in ("hh:mm:ss", "h:mm:ss"):
            return 1
        if not (match := re.fullmatch(_PERIOD, self.period)):
            return _CLOCK_FORMATS.get(self.period)
        count = {None: 1, "half": 0.5, "quarter": 0.25}.get(match[1]) or int(match[1])
        return count * _SECONDS[match[2]]

    def agrees_with(self, other: "Unit") -> bool:
        return (self.seconds or self.period) == (other.seconds or other.period)


SECOND = Unit("s", "s")


def split(label: str) -> tuple[str, Unit | None]:
    """A label's words, and its unit: "AHT (s)", "AHT in seconds", "calls/h"."""
    if match := BRACKETS.search(label):
        period = re.split(r"/|\bper\b|^in\b", match[1].casefold())[-1].strip()
        label = label[: match.start()].rstrip()
        if period not in _SYMBOLS:
            return label, Unit(match[1], period)
    if match := _TRAILING.search(label, max(len(label) - 50, 0)):
        return label[: match.start()], Unit(match[0].strip(" _,"), match[1].casefold())
    return label, None


def clock_seconds(cell: str, unit: Unit | None, place: str) -> float | None:
    """The seconds in 0:04:30 or 4:30, or None if the cell is not written so."""
    if not (match := _CLOCK.fullmatch(cell)):
        return None
    hours, minutes, seconds = (float((field or "0").replace(",", ".")) for field in match.groups())
    if match[1] is not None:
        return 3600 * hours + 60 * minutes + seconds
    if unit is None or unit.period not in _CLOCK_FORMATS:
        raise ModelError(
            f"{place} is {check.shown(cell)}, which may be minutes and seconds or hours and "
            "minutes; end its label with (mm:ss) or (hh:mm)"
        )
    return _CLOCK_FORMATS[unit.period] * (60 * minutes + seconds)
