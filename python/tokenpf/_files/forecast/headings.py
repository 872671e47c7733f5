"""Which columns of a forecast hold the classes' rates, and which only name the intervals."""

import re
from collections.abc import Hashable, Sequence

from ..._util import checks as check
from ..._util.errors import ModelError, warn
from ..._util.text import unguarded
from ..table import labels, units

# The headings of columns that say which interval a row is, even in numbers.
_WHEN = re.compile(
    "|(unnamed[0-9]*|index|id|row|no|nr)|.*(time|date|day|interval|period|hour|minute|slot|shift"
    "|week|month|year|start|end|from|to)s?"
)


def is_class(heading: Hashable, classes: Sequence[Hashable]) -> bool:
    return any(places_of(name, [heading]) for name in classes)


def places_of(name: Hashable, headings: Sequence[Hashable]) -> list[int]:
    """The columns of a class: spelled as it is, or else apart from letter case and a unit."""
    exact = [place for place, text in enumerate(headings) if unguarded(str(text)) == str(name)]
    if exact or not (spelled := labels.plain(str(name))):
        return exact
    return [
        place
        for place, text in enumerate(headings)
        if isinstance(text, str)
        and len(text) < 200
        and spelled == labels.plain(units.split(text)[0])
    ]


def class_columns(
    headings: Sequence[Hashable], numeric: Sequence[bool], classes: Sequence[Hashable]
) -> list[int]:
    chosen = []
    for name in classes:
        places = places_of(name, headings)
        if not places and len(classes) == 1:
            places = _only_rates(headings, numeric)
        if len(places) > 1:
            raise ModelError(
                f"the forecast's columns {check.listed([headings[place] for place in places])} "
                f"could each be the arrival rates of class {check.shown(name)}; keep one"
            )
        if not places or places[0] in chosen:
            advice = check.hint(name, headings) or f"; it has {check.listed(headings)}"
            raise ModelError(f"the forecast has no column for class {check.shown(name)}{advice}")
        chosen += places
    _check_units([headings[column] for column in chosen], classes)
    return chosen


def _only_rates(headings: Sequence[Hashable], numeric: Sequence[bool]) -> list[int]:
    """The columns that may hold an only class's rates, which need not bear its name."""
    texts = list(map(str, headings))
    arrivals = [
        place
        for place, text in enumerate(texts)
        if labels.quantity(text) is labels.Quantity.ARRIVAL_RATE or labels.word(text) in labels.RATE
    ]
    return arrivals or [
        place
        for place, text in enumerate(texts)
        if numeric[place] and not _says_when(text) and labels.quantity(text) is None
    ]


def _check_units(headings: Sequence[Hashable], classes: Sequence[Hashable]) -> None:
    texts = [str(heading) for heading in headings if heading not in classes]
    stated = {text: unit for text in texts if (unit := units.split(text)[1])}
    for text, unit in stated.items():
        first = next(iter(stated))
        if not unit.agrees_with(stated[first]):
            raise ModelError(
                f"the forecast's columns {check.shown(first)} and {check.shown(text)} are in "
                "different units; give all rates in the model's unit of time"
            )
    for text in texts:
        if text not in stated and labels.word(text) in labels.VOLUME:
            warn(
                f"the forecast's column {check.shown(text)} is read as arrivals in the model's "
                "unit of time, not in an interval; call it 'arrival rate' if that is right",
                UserWarning,
            )


def other_columns(
    headings: Sequence[Hashable], numeric: Sequence[bool], chosen: Sequence[int]
) -> list[int]:
    others = [
        place
        for place, heading in enumerate(headings)
        if place not in chosen and labels.plain(str(heading)) not in labels.TOTAL
    ]
    if unused := [headings[p] for p in others if numeric[p] and not _says_when(str(headings[p]))]:
        warn(
            f"the model has no class {check.listed(unused)}, so the staffing does not depend on "
            "that column of the forecast",
            UserWarning,
        )
    return others


def _says_when(heading: str) -> bool:
    return labels.quantity(heading) is None and bool(_WHEN.fullmatch(labels.word(heading)))
