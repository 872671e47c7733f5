"""The words with which tables name their parts, and the marks in their cells."""

import re
from enum import Enum
from functools import lru_cache

from ..._util import checks as check
from ..._util.errors import ModelError
from .. import numerals
from . import units


class Quantity(Enum):
    """What a row or a column of numbers holds. The value is its plainest label."""

    ARRIVAL_RATE = "arrival rate"
    SERVICE_RATE = "service rate"
    HANDLE_TIME = "handle time"
    HEAD_COUNT = "head count"
    PATIENCE = "patience"


def _words(text: str) -> frozenset[str]:
    return frozenset(word.replace(" ", "").strip() for word in text.split(","))


# These always mean what they say. Any other word may also be the name of a class or a server.
PLAIN_CLASS = _words("class, classes, job class, job classes")
PLAIN_ARRIVAL = _words("arrival rate, arrival rates")
PLAIN_SERVICE = _words("service rate, service rates")
# Alone, this word may stand for either kind of rate.
RATE = _words("rate, rates")
# Numbers of arrivals, which are rates only if the label says in what time.
VOLUME = _words(
    "arrivals, calls, contacts, jobs, requests, tickets, volume, call volume, contact volume, "
    "calls offered, offered calls, offered, demand"
)

CLASS = PLAIN_CLASS | _words(
    "queue, queues, queue name, skill, skills, skill name, call type, contact type, job type, "
    "class name"
)
ONE_SERVER = _words("agent, agents, agent name, agent id, server, servers, server name, employee")
SERVER = ONE_SERVER | _words("team, teams, team name, pool, pools, group, agent group, name")
LEVEL = _words("level, skill level, proficiency, compatible, skilled, trained")
NOTES = _words("note, notes, comment, comments, remark, remarks, description")
TOTAL = _words("total, totals, grand total, sum")

_SYNONYMS = {
    Quantity.ARRIVAL_RATE: PLAIN_ARRIVAL | VOLUME | _words("call rate, lambda, λ"),
    Quantity.SERVICE_RATE: PLAIN_SERVICE | RATE | _words("speed, processing rate, mu, μ"),
    Quantity.HANDLE_TIME: _words(
        "handle time, handle times, handling time, aht, service time, service times, "
        "processing time, job size"
    ),
    Quantity.HEAD_COUNT: _words(
        "head count, head counts, size, team size, pool size, count, agents, servers, staff, fte, "
        "seats, number of agents, number of servers, no of agents, agent count"
    ),
    Quantity.PATIENCE: _words("patience, patience time, time to abandon, caller patience"),
}
_QUANTITIES = {word: quantity for quantity, words in _SYNONYMS.items() for word in words}
_MARKS = dict.fromkeys(("x", "1", "yes", "y", "true", "×", "✓", "✔"), True) | dict.fromkeys(
    ("", "0", "no", "n", "false", "-", "–", "—"), False
)
_LONGEST_LABEL = 200


def plain(cell: str) -> str:
    """A heading without a unit in brackets, letter case, spaces and punctuation."""
    return re.sub(r"[\s_:*#.-]", "", units.BRACKETS.sub("", cell)).casefold()


def word(cell: str) -> str:
    """The same, also without "average" and a unit in words, as in "calls per hour"."""
    return _word(cell) if len(cell) <= _LONGEST_LABEL else ""


@lru_cache(maxsize=1024)
def _word(cell: str) -> str:
    return re.sub("^(average|avg|mean)", "", plain(units.split(cell)[0]))


def quantity(cell: str) -> Quantity | None:
    return Quantity.SERVICE_RATE if plain(cell) in PLAIN_SERVICE else _QUANTITIES.get(word(cell))


def mark(cell: str) -> bool | None:
    """None for a cell that is neither yes nor no."""
    if (known := _MARKS.get(cell.casefold())) is not None:
        return known
    # A column formatted with decimals. Three of them could be thousands.
    return cell[0] == "1" if re.fullmatch("[01][.,](0|00|0{4,})", cell) else None


def not_a_mark(place: str, cell: str) -> ModelError:
    why = ""
    if numerals.is_number(cell.removesuffix("%")):
        why = "proficiency levels, and speeds that depend on the skill, are not modelled: "
    return ModelError(
        f"{place} holds {check.shown(cell)}; {why}mark a compatible server with x, 1, yes or "
        "true, and leave the others empty"
    )
