"""The parameters of a user's function or class."""

import inspect
import sys
from collections.abc import Callable
from typing import Any


def signature_of(function: Callable[..., Any], **options: Any) -> inspect.Signature:
    """Leaves annotations unevaluated: from Python 3.14 they may name what was never imported."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        options["annotation_format"] = Format.STRING
    return inspect.signature(function, **options)
