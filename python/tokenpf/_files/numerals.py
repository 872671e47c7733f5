"""Numbers as spreadsheets write them, with a decimal point or a decimal comma."""

import re
from collections.abc import Sequence

from .._util import checks as check
from .._util.errors import ModelError

MARKS = (".", ",")
_WORDS = {".": "a decimal point", ",": "a decimal comma"}
# Comma-separated files come from locales with a decimal point, and semicolons from the others.
_USUAL_MARK = {",": ".", ";": ","}
# The minus sign, and the full-width forms of East Asian keyboards.
_ASCII = {0x2212: "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}

_PATTERNS = {
    mark: re.compile(
        rf"(?P<whole>[+-]?(?:[1-9][0-9]{{0,2}}(?:[{other} \xa0\u202f\u2009'’][0-9]{{3}})+|[0-9]*))"
        rf"(?:[{mark}](?P<part>[0-9]*))?(?P<power>[eE][+-]?[0-9]+)?"
    )
    for mark, other in (MARKS, MARKS[::-1])
}


class Numeral(str):
    """A cell that a workbook stores as a number, so that no decimal mark is in doubt."""


def is_number(cell: str) -> bool:
    return any(reading(cell, mark) is not None for mark in MARKS)


def reading(cell: str, mark: str) -> float | None:
    """The cell's value if `mark` is the decimal mark, or None if it is then no number."""
    if isinstance(cell, Numeral):
        return float(cell)
    match = _PATTERNS[mark].fullmatch(cell.translate(_ASCII))
    if not match or not (match["whole"].lstrip("+-") or match["part"]):
        return None
    whole = re.sub("[^0-9+-]", "", match["whole"])
    return float(f"{whole}.{match['part'] or 0}{match['power'] or ''}")


def read_all(cells: Sequence[tuple[str, str]], delimiter: str, decimal: object) -> list[float]:
    """The values of (place, text) pairs, under the one decimal mark that fits them all."""
    marks = MARKS if decimal is None else (check.choice(decimal, "decimal", MARKS),)
    readings = {mark: [reading(text, mark) for _, text in cells] for mark in marks}
    for index, (place, text) in enumerate(cells):
        if all(readings[mark][index] is None for mark in marks):
            kind = "a number" if decimal is None else f"a number with {_WORDS[marks[0]]}"
            raise ModelError(
                f"{place} must be {kind}, not {check.shown(text) if text else 'empty'}"
            )
    fitting: dict[str, list[float]] = {
        mark: values  # type: ignore[misc]
        for mark, values in readings.items()
        if None not in values
    }
    if not fitting:
        (one, comma), (other, point) = (cells[readings[mark].index(None)] for mark in MARKS)
        raise ModelError(
            f"{one} has a decimal comma, {check.shown(comma)}, but {other} has a decimal point, "
            f"{check.shown(point)}; use one of them throughout"
        )
    if len(fitting) == 1:
        return next(iter(fitting.values()))
    usual = _USUAL_MARK.get(delimiter)
    for (place, text), by_point, by_comma in zip(cells, *fitting.values(), strict=True):
        if by_point != by_comma and not (usual and usual in text):
            raise ModelError(
                f"{place} is {check.shown(text)}, which may mean {min(by_point, by_comma):g} or "
                f"{max(by_point, by_comma):g}; set decimal to '.' or ',' to say which mark it uses"
            )
    return fitting[usual or "."]
