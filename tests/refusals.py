"""A test that excuses refusals must also require answers, or it passes when nothing works."""

import inspect
from collections import Counter
from contextlib import contextmanager
from functools import wraps

import tokenpf as tp


class Tally:
    """How often each kind of question was asked, and how often it was answered."""

    def __init__(self):
        self.asked, self.answered = Counter(), Counter()

    def add(self, kind, is_answered, count=1):
        self.asked[kind] += count
        self.answered[kind] += count * bool(is_answered)

    @contextmanager
    def excusing(self, kind):
        """The block is one question, which a `TokenpfError` refuses."""
        try:
            yield
        except tp.TokenpfError:
            self.add(kind, False)
        else:
            self.add(kind, True)

    def attempt(self, kind, question, *arguments, **options):
        """The answer, or None for a refusal."""
        with self.excusing(kind):
            return question(*arguments, **options)

    def require(self, **shares):
        assert self.asked.keys() <= shares.keys(), "every kind of question needs a share"
        for kind, share in shares.items():
            asked, answered = self.asked[kind], self.answered[kind]
            assert answered >= max(share * asked, 1), (
                f"{kind}: {answered} of {asked} were answered, and {share:.0%} must be"
            )


def must_answer(**shares):
    """Gives a property test one `tally` for all its examples, and requires these shares of it."""

    def decorate(test):
        @wraps(test)
        def run(**fixtures):
            tally = Tally()
            test(tally=tally, **fixtures)
            tally.require(**shares)

        signature = inspect.signature(test)
        fixtures = [one for one in signature.parameters.values() if one.name != "tally"]
        run.__signature__ = signature.replace(parameters=fixtures)
        return run

    return decorate
