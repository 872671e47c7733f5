"""Users' text, made to stay text in a terminal and in a spreadsheet."""

import re
import unicodedata
from collections.abc import Iterable

from . import checks as check

# A spreadsheet would run such a cell. The apostrophe is here so that the guard can be undone.
_FORMULA = re.compile(r"\s*[=+\-@]|['\t\r\n]")
_SEPARATORS = re.compile(r'[",;\t\r\n]')
# Scripts such as Persian are spelled with these.
_JOINERS = "\u200c\u200d"


def printable(value: object, most: int | None = None) -> str:
    """A value on one line, with control characters spelled out, cut to `most` characters."""
    text = str(value)
    if not text.isprintable():
        text = "".join(ascii(letter)[1:-1] if _is_control(letter) else letter for letter in text)
    if most is None or len(text) <= most:
        return text
    # Long names often differ only at their ends.
    tail = most // 3
    return f"{text[: most - tail - 3]}...{text[-tail:]}"


def _is_control(letter: str) -> bool:
    category = unicodedata.category(letter)
    return category in ("Cc", "Cf", "Cs", "Zl", "Zp") and letter not in _JOINERS


def guarded(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(cell: str) -> str:
    return cell.removeprefix("'")


def csv_cell(value: object) -> str:
    """A number at full precision, guarded text, or nothing for a missing value."""
    value = check.plain(value)
    if value is None or (isinstance(value, float) and value != value):
        return ""
    return repr(value) if type(value) in (int, float) else guarded(str(value))


def csv_line(cells: Iterable[str]) -> str:
    """Unlike `csv.writer`, this also quotes what another locale's spreadsheet would split."""
    quoted = ('"' + c.replace('"', '""') + '"' if _SEPARATORS.search(c) else c for c in cells)
    return ",".join(quoted) + "\n"
