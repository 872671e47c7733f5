"""What a sweep computes at each point."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._models.model import Model
from .._spec.measures import MEANS, Measure, cells_of
from .._util import checks as check
from .._util.errors import ModelError, TokenpfError, TooLargeError
from .._util.signatures import signature_of

ERROR = "error"
# Results files name their last column with this and the format's number.
STAMP = "tokenpf_format_"
MOST_TEXT = 10**5


class Outcome(NamedTuple):
    """The measures that have a value at one point, and `error` if one failed."""

    cells: dict[str, Any]
    # Only these are saved. A point that was too large, or lost its workers, may do better later.
    is_lasting: bool = True


@dataclass(frozen=True)
class Study:
    build: Callable[..., Any]
    keys: tuple[str, ...]
    measures: Mapping[str, Callable[[Any], Any]]
    tag: str | None
    # The means that apply to each model come before `measures`.
    with_means: bool

    @classmethod
    def checked(
        cls,
        build: object,
        keys: tuple[str, ...],
        measures: object,
        tag: object,
        *,
        with_means: bool = False,
    ) -> "Study":
        if not callable(build):
            raise ModelError(f"build must be a function of a point, not {check.shown(build)}")
        _check_signature(build, keys)
        if not isinstance(tag, str | None):
            raise ModelError(f"study must be text, not {check.shown(tag)}")
        if measures is None:
            measures, with_means = {}, True
        elif not isinstance(measures, Mapping) or not (measures or with_means):
            raise ModelError(f"measures must map names to functions, not {check.shown(measures)}")
        for name, measure in measures.items():
            if not isinstance(name, str) or not callable(measure):
                pair = f"{check.shown(name)} to {check.shown(measure)}"
                raise ModelError(f"measures must map names to functions, not {pair}")
        study = cls(build, keys, dict(measures), tag, with_means)
        taken = {ERROR, *(f"{name}_stderr" for name in study._asked())}
        for name in [*keys, *study._asked()]:
            if name in taken or name.startswith(STAMP):
                raise ModelError(f"two columns would be named {check.shown(name)}; rename one")
            taken.add(name)
        return study

    def columns(self, filled: Collection[str]) -> list[str]:
        """The columns after the grid's, in a fixed order, given those that hold a value."""
        names = []
        for name, measure in self._asked().items():
            if name in filled or not isinstance(measure, Measure):
                names.append(name)
            if f"{name}_stderr" in filled:
                names.append(f"{name}_stderr")
        return [*names, ERROR]

    def evaluate(self, point: Mapping[str, Any]) -> Outcome:
        try:
            result = self.build(**point)
            if isinstance(result, Model):
                result = result.solve()
        except TokenpfError as error:
            return Outcome({ERROR: str(error)[:MOST_TEXT]}, not isinstance(error, TooLargeError))
        if not isinstance(getattr(result, "model", None), Model):
            raise ModelError(
                f"build must return a model, a solution or estimates, not {check.shown(result)}"
            )
        cells: dict[str, Any] = {}
        is_lasting = True
        for name, measure in self._asked().items():
            if isinstance(measure, Measure) and not measure.applies_to(result.model._system):
                continue
            try:
                answer = measure(result)
            except TokenpfError as error:
                cells.setdefault(ERROR, f"{name}: {error}"[:MOST_TEXT])
                is_lasting &= not isinstance(error, TooLargeError)
                continue
            for column, value in cells_of(name, answer).items():
                if value is not None:
                    cells[column] = _scalar(value, name)
        return Outcome(cells, is_lasting)

    def _asked(self) -> Mapping[str, Callable[[Any], Any]]:
        return {**MEANS, **self.measures} if self.with_means else self.measures


def _check_signature(build: Callable[..., Any], keys: tuple[str, ...]) -> None:
    try:
        signature = signature_of(build, follow_wrapped=False)
    except (TypeError, ValueError):
        return
    try:
        signature.bind(**dict.fromkeys(keys))
    except TypeError as error:
        strangers = [key for key in keys if key not in signature.parameters]
        advice = "".join(check.hint(key, signature.parameters) for key in strangers[:1])
        raise ModelError(
            f"build cannot take the grid's keys {check.listed(keys)}: {error}{advice}"
        ) from None


def _scalar(value: object, name: str) -> bool | int | float | complex | str:
    """Only what a results file gives back unchanged, so that a rerun has the same table."""
    value = check.plain(value)
    if isinstance(value, str) and len(value) <= MOST_TEXT:
        return str.__str__(value)
    if isinstance(value, bool | complex):
        return value
    if isinstance(value, int):
        return int(value)
    if (number := check.real(value)) is None:
        raise ModelError(
            f"the measure {check.shown(name)} must give one number, an estimate or a short text, "
            f"not {check.shown(value)}"
        )
    return float(number)
