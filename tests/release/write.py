"""How `stored/` was made: `python -m release.write` in `tests`, with dca4dd8 installed.

Those files stand for what users have on their disks. Never write them with a later version.
"""

import inspect
import json
import pickle
from contextlib import suppress

import tokenpf as tp
from tokenpf._cli import command, main

from . import interface
from .samples import MODELS, PROTOCOLS, SAVED, STORED, SWEEP_COMMAND, SWEEPS, ask


def questions(solution):
    last = solution.per_class()["job_class"].tolist()[-1]
    yield from ("model.stability().load", "empty_probability", "blocking_probability")
    yield from ("per_server()['utilization']", "matching_rates()")
    for job in "", repr(last):
        yield f"waiting_probability({job})"
        for law in "sojourn_time", "waiting_time", "time_till_token":
            yield f"{law}({job}).mean()"
        yield from (f"sojourn_time({job}).lst(0.5)", f"number_in_system({job}).variance()")
    yield from ("sojourn_time().ccdf(2)", "number_in_system().pmf(2)")


def answers(model):
    solution, found = model.solve(), {}
    for question in questions(solution):
        with suppress(tp.ModelError, tp.NotExactError):
            found[question] = ask(solution, question)
    return found


def attributes():
    for label, subject in interface.subjects().items():
        public = [name for name in dir(subject) if not name.startswith("_")]
        for name in tp.__all__ if subject is tp else public:
            value = getattr(subject, name)
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            is_called = callable(value) and not is_error and name not in interface.RESULTS
            yield f"{label}.{name}", interface.parameters(value) if is_called else None


def bases():
    for name in tp.__all__:
        if inspect.isclass(kind := getattr(tp, name)):
            known = [b for b in kind.__mro__[1:-1] if b.__module__ in ("tokenpf", "builtins")]
            yield name, [base.__name__ for base in known]


def flags():
    for name, subcommand in {"": command, **command.commands}.items():
        yield name, {k: interface.described(v) for k, v in interface.flags(subcommand).items()}


def write_json(name, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries)
    (STORED / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    if list(STORED.glob("*.pickle")):
        raise SystemExit(f"{STORED} is written already")
    for name, model in SAVED.items():
        model.save(STORED / f"{name}.toml")
        model.save(STORED / f"{name}.json")
    for protocol in PROTOCOLS:
        (STORED / f"protocol_{protocol}.pickle").write_bytes(pickle.dumps(MODELS, protocol))
    for name, (build, grid, options) in SWEEPS.items():
        tp.sweep(build, grid, out=STORED / f"sweep_{name}.csv", **options)
    main([*SWEEP_COMMAND, "--out", str(STORED / "sweep_command.csv")])
    write_json("answers", ((name, answers(model)) for name, model in MODELS.items()))
    write_json("attributes", attributes())
    write_json("bases", bases())
    write_json("flags", flags())
