"""What a table says, whatever its layout, and the model document that follows from it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..._util import checks as check
from ..._util.errors import ModelError
from .. import numerals
from . import labels, units
from .labels import Quantity

# Beyond this offered load, a mistake in the units is likelier than a real overload.
MOST_PLAUSIBLE_LOAD = 10

_NEVER = ("", "-", "–", "—", "inf", "infinite", "infinity", "∞", "never", "none")
_DURATIONS = (Quantity.HANDLE_TIME, Quantity.PATIENCE)


class Cell(NamedTuple):
    text: str
    place: str


@dataclass
class Series:
    """One quantity of all classes or of all servers."""

    quantity: Quantity
    label: Cell
    cells: dict[str, Cell]
    values: dict[str, float] = field(default_factory=dict)
    unit: units.Unit | None = None

    def describe(self, name: str) -> str:
        return f"the {self.quantity.value} of {check.shown(name)} ({self.cells[name].place})"

    def __str__(self) -> str:
        return f"{check.shown(self.label.text)} ({self.label.place})"


@dataclass
class Draft:
    # Each name, with its row or column.
    servers: dict[str, str]
    classes: dict[str, str]
    compatible: dict[str, list[str]]
    by_server: dict[Quantity, Series]
    by_class: dict[Quantity, Series]
    # What the user should be warned of, if this reading of the table is the one that is kept.
    doubts: list[str] = field(default_factory=list)


def document_of(draft: Draft, delimiter: str, decimal: object) -> dict[str, Any]:
    _require_one_speed(draft)
    _read_numbers([*draft.by_server.values(), *draft.by_class.values()], delimiter, decimal)
    arrivals = draft.by_class[Quantity.ARRIVAL_RATE]
    _refuse_total(arrivals, draft.classes, "class")
    for series in draft.by_server.values():
        # Beside a lone row of service rates, "Total" has always been read as a server.
        if series.quantity is not Quantity.SERVICE_RATE or _are_rows(draft.servers.values()):
            _refuse_total(series, draft.servers, "server")
    _unify_units(draft)
    rates = _speeds(draft.by_server) or dict.fromkeys(draft.servers, 1.0)
    sizes = _values(draft.by_server, Quantity.HEAD_COUNT)
    work = _values(draft.by_class, Quantity.HANDLE_TIME) or {
        name: 1 / rate for name, rate in _values(draft.by_class, Quantity.SERVICE_RATE).items()
    }
    optional = {"job_size": work, "patience": _values(draft.by_class, Quantity.PATIENCE)}
    classes = {
        name: {"rate": arrivals.values[name], "servers": draft.compatible[name]}
        | {key: values[name] for key, values in optional.items() if name in values}
        for name in _served_classes(draft)
    }
    if Quantity.HANDLE_TIME in draft.by_server | draft.by_class:
        offered = sum(rate * work.get(name, 1) for name, rate in arrivals.values.items())
        _doubt_load(draft, offered, sum(r * sizes.get(name, 1) for name, r in rates.items()))
    servers = {
        name: {"size": int(sizes[name]), "rate": rate} if sizes else rate
        for name, rate in rates.items()
    }
    return {"servers": servers, "classes": classes}


def _are_rows(places: Iterable[str]) -> bool:
    return next(iter(places)).startswith("row")


def _values(among: dict[Quantity, Series], quantity: Quantity) -> dict[str, float]:
    return among[quantity].values if quantity in among else {}


def _speeds(by_server: dict[Quantity, Series]) -> dict[str, float]:
    times = _values(by_server, Quantity.HANDLE_TIME)
    return _values(by_server, Quantity.SERVICE_RATE) or {name: 1 / t for name, t in times.items()}


def _speed_series(among: dict[Quantity, Series]) -> list[Series]:
    return [among[key] for key in (Quantity.SERVICE_RATE, Quantity.HANDLE_TIME) if key in among]


def _require_one_speed(draft: Draft) -> None:
    """Only the servers' rates and the classes' handle times combine, as speed and work."""
    given = _speed_series(draft.by_server) + _speed_series(draft.by_class)
    combined = Quantity.SERVICE_RATE in draft.by_server and Quantity.HANDLE_TIME in draft.by_class
    if len(given) > 1 + combined:
        raise ModelError(f"{given[0]} and {given[1]} both say how long service takes; delete one")
    if combined and units.split(given[0].label.text)[1]:
        raise ModelError(
            f"beside {given[1]}, the servers' rates are relative speeds, with 1 for the usual "
            f"one; remove the unit from {given[0]}, or delete one of the two"
        )


def _read_numbers(all_series: list[Series], delimiter: str, decimal: object) -> None:
    """All at once, because a table has one decimal mark."""
    written: list[tuple[Series, str]] = []
    for series in all_series:
        series.unit = units.split(series.label.text)[1]
        if series.quantity is Quantity.PATIENCE:
            series.cells = {n: c for n, c in series.cells.items() if c.text.lower() not in _NEVER}
        if series.quantity in _DURATIONS:
            _read_clocks(series)
        written += [(series, name) for name in series.cells if name not in series.values]
    cells = [(series.describe(name), series.cells[name].text) for series, name in written]
    for (series, name), value in zip(
        written, numerals.read_all(cells, delimiter, decimal), strict=True
    ):
        series.values[name] = value
    for series in all_series:
        series.values = {name: _checked(series, name) for name in series.cells}


def _read_clocks(series: Series) -> None:
    for name, cell in series.cells.items():
        seconds = units.clock_seconds(cell.text, series.unit, series.describe(name))
        if seconds is not None:
            series.values[name] = seconds
    if not series.values:
        return
    if series.unit is None and len(series.values) == len(series.cells):
        series.unit = units.SECOND
    if series.unit is None or not (length := series.unit.seconds):
        raise ModelError(
            f"{series.describe(next(iter(series.values)))} is written as on a clock, but the unit "
            f"of {series} is not known; end that label with one, such as (s)"
        )
    series.values = {name: seconds / length for name, seconds in series.values.items()}


def _checked(series: Series, name: str) -> float:
    value, what = series.values[name], series.describe(name)
    if series.quantity is Quantity.HEAD_COUNT:
        return check.whole(value, what, least=0)
    may_be_zero = series.quantity in (Quantity.ARRIVAL_RATE, Quantity.PATIENCE)
    return float(check.rate(value, what, zero=may_be_zero))


def _refuse_total(series: Series, places: dict[str, str], kind: str) -> None:
    total = sum(series.values.values())
    for name, value in series.values.items():
        is_named_so = len(places) > 1 and labels.plain(name) in labels.TOTAL
        if is_named_so and math.isclose(2 * value, total, rel_tol=0.01):
            raise ModelError(
                f"{places[name]}, {check.shown(name)}, adds up the other "
                f"{places[name].split()[0]}s; delete it, or rename it if it is a {kind}"
            )


def _unify_units(draft: Draft) -> None:
    """Brings every series into the time unit of the service, which becomes the model's."""
    service = (_speed_series(draft.by_class) or _speed_series(draft.by_server))[0]
    arrivals = draft.by_class[Quantity.ARRIVAL_RATE]
    patience = draft.by_class.get(Quantity.PATIENCE)
    timed = [service, arrivals] + ([patience] if patience and patience.values else [])
    are_rates = service.quantity is Quantity.SERVICE_RATE
    if are_rates and service.unit and arrivals.unit and not service.unit.agrees_with(arrivals.unit):
        raise ModelError(
            f"{arrivals.label.place} has the unit {check.shown(arrivals.unit.text)} and "
            f"{service.label.place} has {check.shown(service.unit.text)}; give all rates in one "
            "unit"
        )
    if are_rates:
        # Rates share a unit, so one label may give it for both.
        service.unit = arrivals.unit = service.unit or arrivals.unit
    stated = [(series, series.unit) for series in timed if series.unit]
    for series in timed:
        if series.unit is None and stated:
            draft.doubts.append(
                f"{series} has no unit, and is read in that of {stated[0][0]}; to settle it, end "
                "the label with a unit such as (s), (min) or (per hour)"
            )
    if not stated and labels.word(arrivals.label.text) in labels.VOLUME:
        draft.doubts.append(
            f"{arrivals} does not say in what time, and is read in the time unit of {service}; to "
            "settle it, end both labels with a unit such as (s), (min) or (per hour)"
        )
    for series, unit in stated[1:]:
        if not unit.agrees_with(stated[0][1]):
            _convert(series, unit, *stated[0])
            draft.doubts.append(
                f"{series} is converted to the unit of {stated[0][0]}, so all times and rates of "
                f"the model and its results are in that unit, {check.shown(stated[0][1].period)}"
            )


def _convert(series: Series, unit: units.Unit, model: Series, target: units.Unit) -> None:
    if not unit.seconds or not target.seconds:
        raise ModelError(
            f"cannot convert between the units of {series} and {model}; use s, min, h or day, as "
            "in (per 30 min)"
        )
    times, over = unit.seconds, target.seconds
    if series.quantity not in _DURATIONS:
        times, over = over, times
    series.values = {name: value * times / over for name, value in series.values.items()}


def _doubt_load(draft: Draft, offered: float, capacity: float) -> None:
    if offered > MOST_PLAUSIBLE_LOAD * capacity > 0:
        draft.doubts.append(
            f"the work that arrives is {offered / capacity:.3g} times what the servers can do, so "
            "the arrival rates and the handle times may be in different units; if so, end their "
            "labels with their units, such as (per hour) and (s)"
        )


def _served_classes(draft: Draft) -> list[str]:
    rates = draft.by_class[Quantity.ARRIVAL_RATE].values
    served = [name for name in draft.classes if draft.compatible[name]]
    idle = [name for name in draft.classes if not draft.compatible[name]]
    for name in idle:
        if rates[name] or not served:
            raise ModelError(
                f"{draft.classes[name]} marks no server for {check.shown(name)}; mark at least "
                "one with x"
            )
    if idle:
        draft.doubts.append(f"left out, having no arrivals and no server: {check.listed(idle)}")
    return served
