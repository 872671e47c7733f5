"""A user's functions and values as bytes, for workers in other processes."""

import io
import pickle
from types import FunctionType
from typing import ForwardRef

from .._util.errors import ModelError
from .._util.extras import require


def packed(value: object, what: str) -> bytes:
    cloudpickle = require("cloudpickle", "studies", "a sweep on other processes")

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc, name-defined]
        def reducer_override(self, member: object) -> object:
            # A dataclass keeps these for its fields, each with all the globals of its module.
            if isinstance(member, ForwardRef):
                return ForwardRef, (member.__forward_arg__,)
            try:
                return super().reducer_override(member)
            # cloudpickle evaluates annotations, which from Python 3.14 may name what is absent.
            except (NameError, AttributeError):
                if not isinstance(member, FunctionType):
                    raise
                return super().reducer_override(_without_annotations(member))

    try:
        Pickler(file := io.BytesIO()).dump(value)
    except (TypeError, pickle.PicklingError) as error:
        raise ModelError(f"{what} cannot be sent to the workers: {error}") from error
    return file.getvalue()


def _without_annotations(function: FunctionType) -> FunctionType:
    copy = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    for name in "name", "qualname", "module", "doc", "defaults", "kwdefaults", "dict":
        setattr(copy, f"__{name}__", getattr(function, f"__{name}__"))
    return copy
