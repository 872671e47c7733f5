"""The times of one stream's jobs: sections 5.3 and 5.4, and the sojourn times of section 7."""

from typing import Any, NamedTuple

from .._spec.analysis import CountKind, TimeKind
from .._spec.service import Limits
from .._util import checks as check
from .._util.errors import ModelError, not_exact
from ._limits import beyond_the_paper
from ._product_form import ProductForm
from ._queue import Real, Stream, Tokens, lifted

# The count that Little's law ties to each time.
COUNTS: dict[TimeKind, CountKind] = {"token": "inactive", "wait": "waiting", "sojourn": "system"}


class Server(NamedTuple):
    rate: Real
    # The probability that a job starts there at once, and that one that has waited starts there.
    at_once: Real
    after_waiting: Real


class Times:
    def __init__(self, form: ProductForm, stream: Stream) -> None:
        self._form, self._stream = form, stream
        self._queue, self._system = form.queue, form.queue.system

    def waiting_probability(self) -> Real:
        """Poisson arrivals see the stationary law."""
        weights = self._form.held_with_room.items()
        return sum(w for held, w in weights if self._waits(held)) / self._form.admitted

    def mean(self, kind: TimeKind) -> Real:
        if kind != "sojourn" or self.knows_holders():
            return self.mean_by_little(kind)
        if not (servers := self._servers()):
            raise beyond_the_paper("this class's mean sojourn time")
        waits = self.waiting_probability()
        service = sum((s.at_once + waits * s.after_waiting) / s.rate for s in servers)
        return self.mean_by_little("wait") + service

    def mean_by_little(self, kind: TimeKind) -> Real:
        form = self._form
        return form.mean_per_rate(COUNTS[kind], self._stream) * (form.total / form.admitted)

    def lst(self, kind: TimeKind, s: Any) -> Any:
        if not self._system.is_steady:
            raise not_exact(
                "under a varying eta or a capacity, the paper's formulas give only a time's mean"
            )
        if kind != "sojourn":
            return self._lst_by_little(kind, s)
        if servers := self._servers():
            if any(s.real <= -server.rate for server in servers):
                raise diverges("s", s)
            waited = self._lst_by_little("wait", s) - sum(server.at_once for server in servers)
            return sum(
                (at_once + waited * after_waiting) * rate / (rate + s)
                for rate, at_once, after_waiting in servers
            )
        # With one token, the stream's jobs leave in their order of arrival.
        if len(self._stream.tokens) == 1 and self.knows_holders():
            return self._lst_by_little(kind, s)
        raise beyond_the_paper("the sojourn law of jobs that overtake, or that share tokens")

    def knows_holders(self) -> bool:
        """Whether the paper's G is known (remark 3) for the stream's tokens.

        It is where the classes that claim them have the same tokens, so that the queue cannot
        tell them apart. A user's rule can, wherever it has a choice.
        """
        if self._queue.has_own_tokens:
            return True
        draws, own = self._system.draws, self._stream
        rivals = [s for s in self._queue.streams if s.rate and s.tokens & own.tokens]
        if callable(self._system.assignment) and len(own.tokens) > 1:
            return {s.job_class for s in rivals} == {own.job_class}
        return bool(rivals) and all(draws[s.job_class] == draws[own.job_class] for s in rivals)

    def _lst_by_little(self, kind: TimeKind, s: Any) -> Any:
        """Theorems 6 and 7: the count's generating function at z = 1 − s/λ_c."""
        if s.real < 0 and not self._form.converges(COUNTS[kind], {self._stream: -s.real}):
            raise diverges("s", s)
        return self._form.transform(COUNTS[kind], {self._stream: -s})

    def _waits(self, held: Tokens) -> bool:
        if not (free := self._stream.tokens - held):
            return True
        service = self._queue.service
        return self._system.limits is not None and service(held | {min(free)}) == service(held)

    def _servers(self) -> list[Server]:
        """Where a job is served, if the paper tells and its service time is exponential there."""
        system, queue, tokens = self._system, self._queue, self._stream.tokens
        if not system.is_steady or not system.claims_tokens:
            return []
        if isinstance(system.service, Limits):
            rates = dict.fromkeys(tokens, lifted(system.service.rate))
        elif system.rates is not None:
            rates = {token: queue.server_rate(token) * system.speed(1) for token in tokens}
        else:
            return []
        if len(set(rates.values())) == 1:
            # Sections 7.2 and 7.3.1.
            return [Server(rates[min(tokens)], 1 - self.waiting_probability(), 1)]
        if any(s.tokens != tokens for s in queue.streams if s.tokens & tokens) or callable(
            system.assignment
        ):
            return []
        # Section 7.1: any idle server is as likely as another, or else the first to finish.
        weights = self._form.held.items()
        return [
            Server(
                rate,
                sum(w / len(tokens - held) for held, w in weights if token not in held)
                / self._form.total,
                rate / sum(rates.values()),
            )
            for token, rate in rates.items()
        ]


def diverges(what: str, point: object) -> ModelError:
    return ModelError(f"the transform does not converge at {what} = {check.shown(point)}")
