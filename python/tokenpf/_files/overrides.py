"""Changes to a document's keys, from `tokenpf.load`, `--set` and sweeps."""

from collections.abc import Mapping
from typing import Any

from .._util import checks as check
from .._util.errors import ModelError

# Either of these fixes the traffic, so setting one drops the file's other.
_RIVALS = {"load": "arrival_rate", "arrival_rate": "load"}


def overridden(document: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """A changed copy, which shares with `document` what has not changed."""
    result = dict(document)
    for key, value in changes.items():
        head, dot, rest = key.partition(".")
        if not dot:
            result[key] = value
            if key in _RIVALS and value is not None and _RIVALS[key] not in changes:
                result.pop(_RIVALS[key], None)
        elif head == "sweep":
            result[head] = axes_of(result) | {rest: value}
        else:
            result = _with(result, key, value, key)
    return result


def axes_of(document: Mapping[str, Any]) -> dict[str, Any]:
    """The `[sweep]` table by dotted keys, which TOML nests unless they are quoted."""

    def flat(table: dict[str, Any], prefix: str) -> dict[str, Any]:
        axes: dict[str, Any] = {}
        for key, value in table.items():
            path = f"{prefix}{key}"
            axes |= flat(value, f"{path}.") if isinstance(value, dict) else {path: value}
        return axes

    sweep = document.get("sweep")
    if not isinstance(sweep, dict | None):
        raise ModelError(f"sweep must be a table of keys and lists, not {check.shown(sweep)}")
    return {key: values for key, values in flat(sweep or {}, "").items() if values is not None}


def _with(container: object, path: str, value: object, key: str) -> Any:
    """Only what exists can be set: a misspelt name must not add a server or a class."""
    places: dict[str, Any]
    if isinstance(container, dict):
        places = {str(name): name for name in container}
    elif isinstance(container, list):
        places = {
            str(entry.get("name", place) if isinstance(entry, dict) else place): place
            for place, entry in enumerate(container)
        }
    else:
        owner = key.removesuffix(f".{path}")
        raise ModelError(f"cannot set {key}: {owner} is {check.shown(container)}, not a table")
    # A name may itself hold dots.
    fitting = [name for name in places if f"{path}.".startswith(f"{name}.")]
    if not fitting:
        part = path.partition(".")[0]
        advice = check.hint(part, list(places)[:1000]) or f"; there are {check.listed([*places])}"
        raise ModelError(f"cannot set {key}: there is no {check.shown(part)}{advice}")
    name, copy = max(fitting, key=len), container.copy()
    place = places[name]
    if name != path:
        copy[place] = _with(copy[place], path[len(name) + 1 :], value, key)
    elif value is None:
        if isinstance(copy, list):
            raise ModelError(f"cannot remove {key}, because later positions would shift")
        del copy[place]
    elif isinstance(copy, list) and isinstance(copy[place], dict) and "name" in copy[place]:
        fields = value if isinstance(value, dict) else {"rate": value}
        copy[place] = {"name": copy[place]["name"], **fields}
    else:
        copy[place] = value
    return copy
