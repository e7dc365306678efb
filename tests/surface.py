"""The public surface as plain data. `python -m tests.surface` prints it, to record a release.

The record's options, metrics, routes and topics are added by hand to those of the one before.
"""

import argparse
import enum
import inspect
import json
import re

import ppmstream
from ppmstream.cli import _parser


def subparsers(parser):
    for action in parser._actions:
        for child in action.choices.values() if isinstance(action.choices, dict) else ():
            yield child
            yield from subparsers(child)


def parameters(function):
    """The names that may be given by position, in order, and the default of every name."""
    listed = [
        parameter
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return {
        "positional": [p.name for p in listed if p.kind == p.POSITIONAL_OR_KEYWORD],
        "defaults": {
            "**" if p.kind == p.VAR_KEYWORD else p.name: (
                "required" if p.default is p.empty and p.kind != p.VAR_KEYWORD else repr(p.default)
            )
            for p in listed
        },
    }


def _members(kind):
    """Without what the class only inherits from the standard library."""
    own = [base for base in kind.__mro__ if base.__module__ not in ("builtins", "enum", "typing")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_"))


def python_names():
    """Each name, with its parameters if it is called and else None."""
    found = {}
    for name in ppmstream.__all__:
        value = getattr(ppmstream, name)
        is_called = inspect.isfunction(value) or name in _CONSTRUCTED
        found[name] = parameters(value) if is_called else None
        for member in _members(value) if inspect.isclass(value) else ():
            attribute = getattr(value, member, None)
            found[f"{name}.{member}"] = (
                parameters(attribute) if inspect.isfunction(attribute) else None
            )
    return found


# The classes that the manual has users construct. The others come from a function or a method.
_CONSTRUCTED = ("Client", "CostFunction", "Noise", "Reoptimizer")


def commands():
    """Each command's arguments in order, and its flags with their choices."""
    return {
        parser.prog: {
            "arguments": [
                action.metavar for action in parser._actions if not action.option_strings
            ],
            "flags": {
                action.option_strings[-1]: list(action.choices or ())
                for action in parser._actions
                if action.option_strings
            },
        }
        for parser in [_parser(), *subparsers(_parser())]
    }


def flag_defaults():
    """A default of None is left out: it stands for one that is decided later."""
    return {
        parser.prog: {
            action.option_strings[-1]: str(action.default)
            for action in parser._actions
            if action.option_strings and action.default not in (None, argparse.SUPPRESS)
        }
        for parser in subparsers(_parser())
    }


def classes():
    """What callers rely on besides names: what they catch, unpack and compare with."""
    found = {}
    for name in ppmstream.__all__:
        if inspect.isclass(kind := getattr(ppmstream, name)):
            bases = [base.__name__ for base in kind.__mro__[:-1] if base.__module__ == "builtins"]
            values = [member.value for member in kind] if issubclass(kind, enum.Enum) else []
            if bases:
                fields = list(getattr(kind, "_fields", ()))
                found[name] = {"bases": bases, "fields": fields, "values": values}
    return found


def explanation():
    """Its classes have no public names, so their members are read from an instance."""
    found = ppmstream.solve(ppmstream.Problem.from_matrix([[1]], 1, 1)).explain(0)
    return {"members": _members(type(found)), "link": _members(type(found.links[0]))}


def metrics(text):
    """Each metric's type and labels, from what `/metrics` answers."""
    return {
        name: [kind, *sorted(set(re.findall(r"(\w+)=", "".join(labels))))]
        for name, kind in re.findall(r"^# TYPE (ppmstream_\w+) (\w+)", text, re.M)
        for labels in [re.findall(rf"^{name}(?:_bucket)?(\{{.*\}})", text, re.M)]
    }


if __name__ == "__main__":
    record = {"python": python_names(), "classes": classes(), "explanation": explanation()}
    print(json.dumps(record | {"commands": commands(), "flag_defaults": flag_defaults()}, indent=1))
