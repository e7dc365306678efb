"""A digest of all that goes into a kernel's machine code, so that no stale code is ever loaded."""

import hashlib
from functools import cache
from types import ModuleType

from ppmstream.kernels.declaring import HELPERS, Function, helpers_of, parameters_of

_CONSTANTS = (bool, int, float, tuple)


def fingerprint(kernel: Function, compiler: str) -> str:
    """Of the code as it was imported: its files may have been upgraded since."""
    return _digest((compiler, parameters_of(kernel), _body(kernel)))


@cache
def _body(function: Function) -> str:
    code = function.__code__
    literals = [value for value in code.co_consts if value is None or value != function.__doc__]
    helpers = {name: (HELPERS[own], _body(own)) for name, own in helpers_of(function).items()}
    return _digest((code.co_code, code.co_names, literals, _constants(function), helpers))


def _constants(function: Function) -> list[tuple[str, object]]:
    """The globals that it reads, and those that it may read from a module, as in `tuning.X`."""
    names = function.__code__.co_names
    named = [function.__globals__.get(name) for name in names]
    scopes = [function.__globals__]
    scopes += [vars(value) for value in named if isinstance(value, ModuleType)]
    found = [(name, scope.get(name)) for scope in scopes for name in names]
    return [(name, value) for name, value in found if isinstance(value, _CONSTANTS)]


def _digest(parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]
