"""Optional dependencies."""

import importlib
from types import ModuleType


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        # Not by the project's name, which an index may have given to another package.
        how = f'in the ppmstream checkout, run: pip install ".[{extra}]"'
        raise MissingExtraError(f"this needs {module.partition('.')[0]}; {how}") from error
