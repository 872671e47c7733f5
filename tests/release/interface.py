"""The calls and command flags on offer, as plain data, and how a change can break them."""

import inspect
from inspect import Parameter

import click
import tokenpf as tp

# Of these a user only ever gets instances, whose methods may be defined anywhere.
RESULTS = {"Solution", "Estimates", "TimeLaw", "CountLaw", "Model"}
BY_POSITION = {"POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"}


def subjects():
    """An object of each kind that has public attributes."""
    model = tp.MMK(1, 2)
    solution, estimates = model.solve(), model.simulate(jobs=10**5, seed=1)
    return {
        "tp": tp,
        "model": model,
        "pool": tp.Pool(2, 1),
        "stability": model.stability(),
        "solution": solution,
        "time": solution.sojourn_time(),
        "count": solution.number_in_system(),
        "estimates": estimates,
        "estimated_time": estimates.sojourn_time(),
        "estimated_count": estimates.number_in_system(),
        "estimate": estimates.empty_probability,
    }


def parameters(function):
    """Name, kind and default of each; the default is None if there is none, or else its text."""
    return [
        [one.name, one.kind.name, None if one.default is Parameter.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def broken_calls(old, function):
    """How `function` fails a call that was written for the `old` parameters."""
    new = parameters(function)
    positions = [name for name, kind, _ in new if kind in BY_POSITION]
    kinds = {name: kind for name, kind, _ in new}
    defaults = {name: default for name, _, default in new}
    for position, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in kinds.values():
                yield f"*{name} is gone"
        elif kinds.get(name) not in (kind, "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is no longer {kind}"
        elif kind in BY_POSITION and positions.index(name) != position:
            yield f"{name} has moved"
        elif default not in (None, defaults[name]):
            yield f"the default of {name} was {default}"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR_"):
            yield f"{name} is new and has no default"


def flags(command):
    """By spelling, or by position for an argument: the parameter."""
    arguments = [one for one in command.params if isinstance(one, click.Argument)]
    options = [one for one in command.params if one not in arguments]
    found = {f"argument {position}": one for position, one in enumerate(arguments)}
    return found | {spelling: one for one in options for spelling in one.opts}


def described(flag):
    facts = flag.to_info_dict()
    samples = {"Int": ["3"], "Float": ["0.5"], "Bool": []}
    values = facts["type"].get("choices") or samples.get(facts["type"]["param_type"], ["text"])
    return {
        "required": flag.required,
        "repeats": flag.multiple,
        "default": facts["default"],
        "values": list(values),
    }


def broken_flags(old, command):
    """How `command` fails a line that was written for the `old` flags."""
    new = flags(command)
    for spelling, was in old.items():
        if spelling not in new:
            yield f"{spelling} is gone"
            continue
        now = described(new[spelling])
        if was["repeats"] and not now["repeats"]:
            yield f"{spelling} no longer repeats"
        if not was["required"] and now["default"] != was["default"]:
            yield f"the default of {spelling} was {was['default']}"
        if bool(was["values"]) != bool(now["values"]):
            yield f"{spelling} has gained or lost its value"
        for value in was["values"]:
            try:
                new[spelling].type.convert(value, None, None)
            except click.BadParameter:
                yield f"{spelling} refuses {value}"
    needed = {new[name] for name, was in old.items() if was["required"] and name in new}
    for spelling, flag in new.items():
        if flag.required and flag not in needed:
            yield f"{spelling} has become required"
