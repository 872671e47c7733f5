"""The sheets of an .xlsx or .ods workbook, as rows of text."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from .._util import checks as check
from .._util.errors import ModelError
from .._util.extras import require
from .decoding import MOST_BYTES
from .numerals import Numeral

ENDINGS = (".xlsx", ".xlsm", ".ods")

# Calamine reads an error such as #N/A, and a formula that was never computed, as an empty cell,
# which would pass for "not compatible". These turn both into text, as in a CSV file.
_AS_TEXT = (
    (re.compile(rb'(<(?:\w+:)?c [^<>]*?\bt=)"e"'), rb'\1"str"'),
    (
        re.compile(rb'(<c r="\w+")(?: s="\d+")?><f>([^<]*)</f>(?:<v ?/>|<v></v>)?</c>'),
        rb'\1 t="str"><v>=\2</v></c>',
    ),
    (re.compile(rb'office:string-value="" (?=calcext:value-type="error")'), b""),
)
_TOO_LARGE = f"is larger than the limit of {MOST_BYTES >> 20} MiB"


def sheets(content: bytes, sheet: object) -> dict[str, Callable[[], Iterator[list[str]]]]:
    """By name, what yields a sheet's rows: for `sheet` alone, or for each visible one."""
    calamine = require("python_calamine", "workbooks", "reading a workbook")
    with _reading(calamine.CalamineError):
        book = calamine.CalamineWorkbook.from_filelike(_unpacked(content))
        grids = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [s.name for s in grids if s.visible == calamine.SheetVisibleEnum.Visible]
        if sheet is not None:
            names = [_chosen([s.name for s in grids], sheet)]
        loaded = {name: book.get_sheet_by_name(name) for name in names}
    filled = {name: partial(_rows, each) for name, each in loaded.items() if each.start is not None}
    if not filled:
        what = "the workbook" if sheet is None else f"the sheet {check.shown(names[0])}"
        raise ModelError(f"{what} is empty")
    return dict(filled)


@contextmanager
def _reading(refusal: type[Exception]) -> Iterator[None]:
    try:
        yield
    except ModelError:
        raise
    # zipfile raises the last three for a password, an unknown compression and a bad offset.
    except (refusal, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise ModelError(f"cannot read the workbook ({error}); save it again, or as CSV") from None


def _unpacked(content: bytes) -> io.BytesIO:
    """The archive's text parts without compression, so that the size limit holds for them."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ModelError("this workbook has a password or the old .xls format; save it as .xlsx")
    if not content.startswith(b"PK"):
        raise ModelError("this is not a workbook; if it is text, let its name end in .csv")
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(copy, "w") as target:
        names = dict.fromkeys(source.namelist())
        parts = [name for name in names if name.lower().endswith((".xml", ".rels", "mimetype"))]
        if sum(source.getinfo(name).file_size for name in parts) > MOST_BYTES:
            raise ModelError(f"unpacked, it {_TOO_LARGE}")
        for name in parts:
            with source.open(name) as part:
                text = part.read(source.getinfo(name).file_size)
            for pattern, replacement in _AS_TEXT:
                text = pattern.sub(replacement, text)
            target.writestr(name, text)
    copy.seek(0)
    return copy


def _chosen(names: list[str], sheet: object) -> str:
    """A name goes before a position, since sheets are often called 2024 or 1."""
    sheet = check.plain(sheet)
    if type(sheet) in (str, int, float, datetime.date) and len(check.shown(sheet)) < 100:
        for spelled in str, lambda name: str(name).strip().casefold():
            if matches := [name for name in names if spelled(name) == spelled(sheet)]:
                return matches[0]
    if type(sheet) is int and 1 <= sheet <= len(names):
        return names[sheet - 1]
    raise ModelError(
        f"there is no sheet {check.shown(sheet)}; give one of {check.listed(names)}, or its "
        "position, counted from 1"
    )


def _rows(sheet: Any) -> Iterator[list[str]]:
    # Calamine yields the empty rows above the first cell, but not the columns to its left.
    margin, size = [""] * sheet.start[1], 0
    for values in sheet.iter_rows():
        cells = margin + list(map(_text, values)) if values.count("") < len(values) else []
        size += len(cells) + sum(map(len, cells))
        if size > MOST_BYTES:
            raise ModelError(f"as text, the sheet {check.shown(sheet.name)} {_TOO_LARGE}")
        yield cells


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return Numeral(repr(value).removesuffix(".0"))
    if isinstance(value, datetime.timedelta) and value.days >= 0:
        minutes, seconds = divmod(value.total_seconds(), 60)
        clock = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
        return clock.removesuffix(".000000")
    return str(value)
