"""Records as JSON and CSV, at full precision."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

from .._util import checks as check
from .._util.text import csv_cell, csv_line

FORMAT = 1


def as_csv(columns: Sequence[str], records: Iterable[Mapping[str, Any]]) -> str:
    rows = ([record.get(name) for name in columns] for record in records)
    return "".join(csv_line(map(csv_cell, row)) for row in (columns, *rows))


def as_json(content: Mapping[str, Any]) -> str:
    return json.dumps(_plain({"format": FORMAT, **content}), indent=2) + "\n"


def _plain(value: object) -> object:
    """JSON has no NaN or infinity, so they become null."""
    value = check.plain(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(member) for key, member in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(member) for member in value]
    if isinstance(value, float | Fraction):
        return float(value) if math.isfinite(value) else None
    return value if isinstance(value, int | str | None) else str(value)
