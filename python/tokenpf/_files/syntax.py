"""TOML and JSON, to and from a document of plain values."""

import json
import re
import tomllib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._util import checks as check
from .._util.errors import ModelError

ENDINGS = (".toml", ".json")
MOST_DEPTH = 32
LINE_LENGTH = 100

# Closing quotes are optional, so that an unclosed string is scanned once.
_STRINGS_AND_COMMENTS = re.compile(
    r'"""(?:[^"\\]|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]|\\.)*+"?'
    r"|'''(?:[^']|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+",
    re.DOTALL,
)
_DEEP_KEY = re.compile(rf"\.(?:[\w \t-]*+\.){{{MOST_DEPTH}}}")


def parse(text: str, ending: str) -> dict[str, Any]:
    require_shallow(text)
    try:
        if ending == ".toml":
            return tomllib.loads(re.sub(r"\r\n?", "\n", text))
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except ModelError:
        raise
    except (ValueError, RecursionError) as error:
        raise ModelError(f"this is not valid {ending[1:].upper()}: {error}") from None
    if not isinstance(document, dict):
        raise ModelError(f"a model file holds an object with keys, not {check.shown(document)}")
    return document


def require_shallow(text: str) -> None:
    """The parsers recurse on brackets, and take quadratic time on dotted keys."""
    bare = _STRINGS_AND_COMMENTS.sub("", text)
    brackets = np.frombuffer(re.sub(r"[^\[\]{}]+", "", bare).encode(), np.uint8)
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    if steps.cumsum(dtype=np.int32).max(initial=0) > MOST_DEPTH or _DEEP_KEY.search(bare):
        raise ModelError(f"it is nested deeper than the limit of {MOST_DEPTH} levels")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members: dict[str, Any] = {}
    for key, value in pairs:
        if key in members:
            raise ModelError(f"the key {check.shown(key)} appears twice in one object")
        members[key] = value
    return members


def spell(document: Mapping[str, Any], ending: str) -> str:
    """One server or class a line, in the model's order, which TOML writers do not keep."""
    if ending == ".json":
        entries = (f"  {_json(key)}: {_json_block(value)}" for key, value in document.items())
        return "{\n" + ",\n".join(entries) + "\n}\n"
    lines: list[str] = []
    tables: list[str] = []
    for key, value in document.items():
        if isinstance(value, dict):
            tables += ["", f"[{key}]", *map(_toml_pair, value.items())]
        elif key == "limits":
            for limit in value:
                tables += ["", f"[[{key}]]", *map(_toml_pair, limit.items())]
        elif len(line := _toml_pair((key, value))) > LINE_LENGTH and isinstance(value, list):
            lines += [f"{key} = [", *(f"  {_toml(member)}," for member in value), "]"]
        else:
            lines.append(line)
    return "\n".join(lines + tables) + "\n"


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)


def _json_block(value: object) -> str:
    if len(line := _json(value)) <= LINE_LENGTH - 20 or not isinstance(value, dict | list):
        return line
    if isinstance(value, dict):
        members = [f"{_json(key)}: {_json(member)}" for key, member in value.items()]
    else:
        members = list(map(_json, value))
    return f"{line[0]}\n    " + ",\n    ".join(members) + f"\n  {line[-1]}"


def _toml_pair(pair: tuple[str, object]) -> str:
    key, value = pair
    return f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _toml(key)} = {_toml(value)}"


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(map(_toml_pair, value.items())) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    if isinstance(value, bool):
        return _json(value)
    # TOML's strings are JSON's, except that the delete character needs an escape too.
    return _json(value).replace("\x7f", "\\u007f") if isinstance(value, str) else repr(value)
