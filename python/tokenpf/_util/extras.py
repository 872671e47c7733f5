"""Imports of the packages that only the extras install."""

from importlib import import_module
from typing import Any

from .errors import TokenpfError


class MissingExtraError(TokenpfError, ImportError):
    """A package of an extra is not installed."""


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"{purpose} needs {module.partition('.')[0]}, which the {extra} extra installs: run "
            f'pip install ".[{extra}]" in a clone of tokenpf'
        ) from error
